// Figures as SVG. All text goes in as text nodes, never as markup.

const INK = "var(--ink)";
const FAINT = "var(--faint)";
const PAPER = "var(--paper)";


function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

// Colours are styles, since attributes cannot hold variables.
function svg(tag, { fill: inside, stroke, ...attributes } = {}, ...children) {
  const node = fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  if (inside) node.style.fill = inside;
  if (stroke) node.style.stroke = stroke;
  return node;
}

const label = (x, y, text, more = {}) => svg("text", { x, y, fill: FAINT, "font-size": 12, ...more }, text);
const shorten = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);
const tickText = (value) => Number(value.toPrecision(6)).toLocaleString("en", { maximumFractionDigits: 6 });

function linearTicks(low, high, count) {
  const rough = (high - low) / count;
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const ticks = [];
  for (let i = Math.ceil(low / step - 1e-9); i * step <= high + step * 1e-9; i++) ticks.push(i * step + 0);
  // One tick alone would not show the scale.
  return ticks.length < 2 && count < 6 ? linearTicks(low, high, count + 1) : ticks;
}

function logTicks(low, high) {
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    for (const factor of high / low > 1000 ? [1] : [1, 2, 5]) ticks.push(factor * 10 ** power);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

// Maps the values, with a margin unless `exact`, onto the pixels `from` to `to`. It is logarithmic if that is allowed and
// they span a factor of five, so that one bad trial does not flatten the rest.
function makeScale(values, from, to, { mayBeLog = false, exact = false, ticks = 6 } = {}) {
  const [least, most] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  const isLog = mayBeLog && least > 0 && most / least > 5;
  const [forward, back] = isLog ? [Math.log, Math.exp] : [(it) => it, (it) => it];
  const margin = most === least ? Math.abs(most) * 0.05 || 1 : exact ? 0 : (forward(most) - forward(least)) * 0.07;
  const [low, high] = [forward(least) - margin, forward(most) + margin];
  const scale = (value) => Math.round(10 * (from + ((forward(value) - low) / (high - low)) * (to - from))) / 10;
  const all = isLog ? logTicks(back(low), back(high)) : linearTicks(low, high, ticks);
  return Object.assign(scale, { isLog, ticks: all.filter((tick) => tick >= 0 || least < 0) });
}

// oxlint-disable-next-line no-unused-vars -- page.js uses it.
class Figure {
  constructor(width, height) {
    this.width = width;
    this.hints = [];
    this.root = svg("svg", { role: "img", "font-family": "system-ui, sans-serif" }, svg("rect", { width: "100%", height: "100%", fill: PAPER }));
    this.resize(height);
    this.marker = svg("circle", { r: 7, fill: "none", stroke: INK, visibility: "hidden" });
    this.root.addEventListener("pointermove", (event) => this.hover(event));
    this.root.addEventListener("pointerleave", () => this.hover(null));
  }

  resize(height) {
    this.height = height;
    this.root.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
  }

  add(...nodes) {
    this.root.append(...nodes);
  }

  // Draws a grid within the box, and returns the scales for what goes onto it.
  axes(box, xs, ys, { x: xOptions = {}, y: yOptions = {} }) {
    const [left, right, top, bottom] = [box.x, box.x + box.width, box.y, box.y + box.height];
    const [x, y] = [makeScale(xs, left, right, xOptions), makeScale(ys, bottom, top, yOptions)];
    const size = { "font-size": box.width < 250 ? 10 : 12 };
    for (const tick of y.ticks) {
      this.add(svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "var(--rule)" }));
      this.add(label(left - 5, y(tick) + 4, tickText(tick), { "text-anchor": "end", ...size }));
    }
    for (const tick of x.ticks) {
      this.add(svg("line", { x1: x(tick), x2: x(tick), y1: bottom, y2: bottom + 4, stroke: FAINT }));
      this.add(label(x(tick), bottom + 16, tickText(tick), { "text-anchor": "middle", ...size }));
    }
    this.add(svg("line", { x1: left, x2: right, y1: bottom, y2: bottom, stroke: FAINT }));
    const title = (options, scale) => options.title + (scale.isLog ? " (log scale)" : "");
    if (xOptions.title) this.add(label((left + right) / 2, bottom + 36, title(xOptions, x), { "text-anchor": "middle", fill: INK }));
    if (yOptions.title) {
      const transform = `translate(${left - 44} ${(top + bottom) / 2}) rotate(-90)`;
      this.add(label(0, 0, title(yOptions, y), { "text-anchor": "middle", fill: INK, transform }));
    }
    return { x, y, left, right };
  }

  line(points, color, more = {}) {
    this.add(svg("polyline", { points: points.join(" "), fill: "none", stroke: color, "stroke-width": 1.7, "stroke-linejoin": "round", ...more }));
    if (points.length === 1) this.add(svg("circle", { cx: points[0][0], cy: points[0][1], r: 3, fill: color }));
  }

  hint(x, y, text) {
    this.hints.push({ x, y, text });
  }

  // Goes below all else. Each entry has a text and a color, and may be a `dash` or `hollow`.
  legend(entries) {
    let [x, y] = [12, this.height + 12];
    for (const { text, color, dash, hollow } of entries) {
      const short = shorten(text, 60);
      const width = 34 + 6.6 * short.length;
      if (x > 12 && x + width > this.width) [x, y] = [12, y + 18];
      if (dash === undefined) this.add(svg("circle", { cx: x + 8, cy: y - 4, r: 4, fill: hollow ? PAPER : color, stroke: color }));
      else this.line([[x, y - 4], [x + 16, y - 4]], color, { "stroke-dasharray": dash });
      this.add(label(x + 21, y, short, { fill: INK }));
      x += width;
    }
    this.resize(y + 10);
  }

  hover(event) {
    const tip = document.getElementById("tip");
    const at = event && new DOMPoint(event.clientX, event.clientY).matrixTransform(this.root.getScreenCTM().inverse());
    const distance = (hint) => Math.hypot(hint.x - at.x, hint.y - at.y);
    const nearest = at && this.hints.length ? this.hints.reduce((a, b) => (distance(b) < distance(a) ? b : a)) : null;
    tip.hidden = !nearest || distance(nearest) > 40;
    this.marker.setAttribute("visibility", tip.hidden ? "hidden" : "visible");
    if (tip.hidden) return;
    this.add(fill(this.marker, { cx: nearest.x, cy: nearest.y }, []));
    tip.textContent = nearest.text;
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 8)}px`;
  }

  // With the colours as they are on the screen, since the file has no style sheet.
  save(name) {
    this.marker.remove();
    const copy = fill(this.root.cloneNode(true), { width: this.width, height: this.height }, []);
    const originals = this.root.querySelectorAll("[style]");
    copy.querySelectorAll("[style]").forEach((node, index) => {
      for (const paint of ["fill", "stroke"]) {
        if (node.style[paint]) node.setAttribute(paint, getComputedStyle(originals[index])[paint]);
      }
      node.removeAttribute("style");
    });
    // oxlint-disable-next-line no-control-regex -- XML cannot hold control characters.
    const text = new XMLSerializer().serializeToString(copy).replace(/[\x00-\x08\x0b-\x1f]/g, "\ufffd");
    html("a", { href: URL.createObjectURL(new Blob([text], { type: "image/svg+xml" })), download: `${name}.svg` }).click();
  }

  element(name, caption) {
    this.root.setAttribute("aria-label", caption);
    const button = html("button", {}, "Save SVG");
    button.addEventListener("click", () => this.save(name));
    return html("figure", { id: name }, this.root, html("figcaption", {}, html("span", {}, caption), button));
  }
}
