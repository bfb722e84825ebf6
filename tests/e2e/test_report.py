"""The report, in headless Chromium. Set TTQ_SCREENSHOTS to a folder to look at it."""

import json
import os
import random
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright
from product import ttq, ttq_json

HOSTILE = "</script><img src=x onerror=\"document.title='hacked'\"> & 猫\x1b"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        # No name resolves, so the browser itself cannot call home either.
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def view(browser, request):
    problems = []

    def show(path, scheme="light"):
        page = browser.new_page(color_scheme=scheme, viewport={"width": 1200, "height": 900}, offline=True)
        page.on("pageerror", problems.append)
        page.on("console", lambda message: problems.append(message.text))
        page.on("request", lambda it: it.url == path.as_uri() or problems.append(it.url))
        page.goto(path.as_uri())
        assert not re.search("NaN|undefined|Infinity", page.inner_html("main"))
        assert page.evaluate("document.documentElement.scrollWidth") <= 1200
        if folder := os.environ.get("TTQ_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{request.node.name[:30]}-{scheme}.png"), full_page=True)
        return page

    yield show
    assert problems == []


def test_a_sweep_gets_every_figure_and_its_text_stays_text(run, out, view, tmp_path):
    sweep = {"quant.method": ["ttq", "twn"], "quant.sparsity": [0.3, 0.9], "name": [HOSTILE]}
    results = run(
        name=HOSTILE, pretrain={"steps": 100}, train={"steps": 40, "eval_every": 10}, sweep=sweep, search={"seeds": 2}
    )
    page = view(out / "report.html")
    assert (page.text_content("h1"), page.locator("img").count()) == (HOSTILE, 0)
    figures = ["error-by-sparsity", "error-by-size", "loss-by-epoch", "error-by-epoch", "scales", "shares", "kernels"]
    assert [figure.get_attribute("id") for figure in page.locator("figure").all()] == figures
    assert (page.locator("#trials tbody tr").count(), page.locator("#layers tbody tr").count()) == (7, 8)
    best = min(results[1:], key=lambda row: row["error"])
    assert ttq_json(*shlex.split(page.inner_text(".card pre"))[1:])["weights_sha256"] == best["weights_sha256"]

    tips = []
    for point in page.locator("#error-by-sparsity .point").all():
        point.hover(force=True)
        tips.append(page.text_content("#tip"))
    for row in results[1::2]:
        assert sum(f"error {row['error_mean']:.2f} ± {row['error_std']:.2f} % over 2 seeds" in tip for tip in tips) == 1

    for figure in figures:
        with page.expect_download() as download:
            page.click(f"#{figure} button")
        download.value.save_as(saved := tmp_path / download.value.suggested_filename)
        assert ElementTree.parse(saved).getroot().tag == "{http://www.w3.org/2000/svg}svg"
        assert "var(" not in saved.read_text()

    before = page.inner_html("#kernels")
    page.locator("select").nth(1).select_option(index=3)
    assert page.inner_html("#kernels") != before
    page.locator("select").first.select_option(label="e1-t1 float baseline")
    assert (page.locator("#scales").count(), page.locator("#layers").count()) == (0, 1)
    assert (
        view(out / "report.html", "dark").evaluate("getComputedStyle(document.body).backgroundColor")
        == "rgb(21, 24, 28)"
    )


@pytest.mark.quick
def test_one_trial_reads_well_while_queued_and_when_done(cluster, spec, view, tmp_path):
    # Enough to be recommended.
    cluster.submit(spec(train={"steps": 60}))
    assert cluster.json("report", "e1", "-o", tmp_path) == {"path": str(tmp_path / "e1.html"), "recommended": None}
    assert "No trial has been evaluated yet" in view(tmp_path / "e1.html").inner_text("main")
    cluster.start_worker("a")
    cluster.ttq("wait", "e1")
    cluster.ttq("report", "e1", "-o", tmp_path / "done.html")
    page = view(tmp_path / "done.html")
    assert page.locator("#error-by-sparsity .point").count() == 1
    assert page.evaluate("linearTicks(0.983, 1.017, 3)") == pytest.approx([0.99, 1, 1.01])
    ttq(*shlex.split(page.inner_text(".card pre"))[1:], cwd=tmp_path)
    assert (tmp_path / "e1-t1.ttq").exists()


def test_a_thousand_trials_each_get_their_point(run, out, view):
    run()
    text, dice = (out / "report.html").read_text(), random.Random(0)
    found = re.search(r'type="application/json">(.*?)</script>', text)[1]
    data = json.loads(found)
    # Made up, since training so many would take half an hour.
    for number in range(2, 1001):
        sparsity = dice.uniform(0, 0.98)
        error = 8 + 0.5 / (1 - sparsity) + dice.expovariate(0.7)
        row = {
            "trial": f"e1-t{number}",
            "params": {"quant.sparsity": round(sparsity, 3)},
            "sparsity": sparsity,
            "error": error,
        }
        row |= {
            "model_bytes": int(64000 - 50000 * sparsity**3),
            "float_error": 8.27,
            "state": dice.choice(["succeeded", "stopped"]),
        }
        data["results"].append(data["results"][0] | row)
    done = [row for row in data["results"] if row["state"] == "succeeded"]
    for row in data["results"]:
        row["pareto"] = row in done and not any(
            it["sparsity"] > row["sparsity"] and it["error"] < row["error"] for it in done
        )
    (out / "many.html").write_text(text.replace(found, json.dumps(data)))
    page = view(out / "many.html")
    assert page.locator("#error-by-sparsity .point").count() == page.locator("#trials tbody tr").count() == 1000
    assert page.evaluate("document.documentElement.scrollHeight") < 5000
