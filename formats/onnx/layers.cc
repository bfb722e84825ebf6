// The operators on live values that have weights, or windows, or that move numbers.

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "formats/onnx/call.h"

namespace ttq::onnx_import {
namespace {

// The module's name in PyTorch where the file still tells it: by the weight "layer1.0.conv1.weight", or by the node
// "/layer1/layer1.0/conv1/Conv".
std::string LayerName(const Call& call, const std::string& fallback) {
  constexpr std::string_view kSuffix = ".weight";
  std::vector<std::string> parts;
  if (const std::string& weight = call.node.input(1); weight.ends_with(kSuffix)) {
    parts = Split(weight.substr(0, weight.size() - kSuffix.size()), '/');
  } else {
    const std::vector<std::string> path = Split(call.node.name(), '/');
    for (size_t i = 0; i + 1 < path.size(); ++i) {
      if (!path[i].empty() && !path[i + 1].starts_with(path[i] + ".")) parts.push_back(path[i]);
    }
  }
  const std::string name = ValidUtf8(Join(parts, ".").substr(0, 200));
  return call.import.UniqueName(name.empty() ? fallback : name);
}

void Keep(const Call& call, const std::string& name, const Value& constant, float factor = 1) {
  call.import.Spend(constant.shape);
  FloatTensor& tensor = call.import.weights[name] = {.shape = constant.shape, .values = *constant.numbers};
  for (float& number : tensor.values) number *= factor;
}

const Value& Image(const Call& call) {
  Require(call.Live(0).rank() == 4, "its input must have 4 axes: batch, channels, height and width");
  return call.Live(0);
}

v1::Window ReadWindow(const Call& call, const Sizes& kernel, size_t axis) {
  const Sizes strides = call.Ints("strides", {1, 1});
  const Sizes dilations = call.Ints("dilations", {1, 1});
  const Sizes pads = call.Ints("pads", {0, 0, 0, 0});
  Require(kernel.size() == 2 && strides.size() == 2 && dilations.size() == 2 && pads.size() == 4 && strides[axis] > 0,
          "its kernel must have a size, a stride and padding for each of 2 axes");
  Require(kernel[axis] > 0 && dilations[axis] > 0, "its kernel size or dilation is out of range");
  v1::Window window = MakeWindow(kernel[axis], strides[axis], pads[axis], pads[axis + 2]);
  window.set_dilation(dilations[axis]);
  if (const std::string mode = call.Text("auto_pad", ""); mode.starts_with("SAME")) {
    const int64_t last_start = (Image(call).shape[axis + 2] - 1) / window.stride() * window.stride();
    const int64_t total =
        std::max<int64_t>(last_start + ((window.size() - 1) * window.dilation()) + 1 - Image(call).shape[axis + 2], 0);
    window.mutable_padding()->set_before(mode == "SAME_LOWER" ? (total + 1) / 2 : total / 2);
    window.mutable_padding()->set_after(total - window.padding().before());
  }
  return window;
}

Value Conv(const Call& call) {
  const Value& weight = call.Constant(1);
  Require(weight.rank() == 4, "only convolutions over height and width are supported");
  const Sizes kernel = {weight.shape[2], weight.shape[3]};
  v1::Node node;
  v1::Conv& conv = *node.mutable_conv();
  conv.set_out_channels(weight.shape[0]);
  conv.set_groups(call.Int("group", 1));
  conv.set_bias(call.Has(2));
  *conv.mutable_height() = ReadWindow(call, kernel, 0);
  *conv.mutable_width() = ReadWindow(call, kernel, 1);
  const std::string name = LayerName(call, "conv");
  Keep(call, name + ".weight", weight);
  if (conv.bias()) Keep(call, name + ".bias", call.Constant(2));
  Value result = call.import.Append(node, {call.import.Place(Image(call))}, 4, name);
  result.awaits_bias = !conv.bias();
  return result;
}

// MatMul is Gemm without its options.
Value Linear(const Call& call) {
  const Value& x = call.Live(0);
  Require(call.Constant(1).rank() == 2 && x.rank() == 2 && call.Int("transA", 0) == 0,
          "it must multiply a batch of vectors by a constant matrix");
  const Value weight =
      call.Int("transB", 0) == 0 ? TransposeConstant(call.import, call.Constant(1), {1, 0}) : call.Constant(1);
  v1::Node node;
  node.mutable_linear()->set_out_features(weight.shape[0]);
  node.mutable_linear()->set_bias(call.Has(2));
  const std::string name = LayerName(call, "linear");
  Keep(call, name + ".weight", weight, call.Float("alpha", 1));
  if (call.Has(2)) Keep(call, name + ".bias", call.Constant(2).WithShape({weight.shape[0]}), call.Float("beta", 1));
  Value result = call.import.Append(node, {x.live}, 2, name);
  result.awaits_bias = !call.Has(2);
  return result;
}

Value BatchNorm(const Call& call) {
  call.Constant(1);
  size_t input = 1;
  const std::string name = LayerName(call, "bn");
  for (const char* suffix : {".weight", ".bias", ".running_mean", ".running_var"}) {
    Keep(call, name + suffix, call.Constant(input++));
  }
  v1::Node node;
  node.mutable_batch_norm()->set_epsilon(call.Float("epsilon", 1e-5F));
  // Exporters disagree on what the file's momentum means.
  node.mutable_batch_norm()->set_momentum(0.1);
  return call.import.Append(node, {call.import.Place(call.Live(0))}, call.Live(0).rank(), name);
}

// What ceil_mode adds after the padding. As in PyTorch, no window starts in the padding.
int64_t Overhang(int64_t size, const v1::Window& window) {
  const int64_t room =
      size + window.padding().before() + window.padding().after() - ((window.size() - 1) * window.dilation()) - 1;
  const int64_t overhang = (window.stride() - (room % window.stride())) % window.stride();
  return room + overhang < size + window.padding().before() ? overhang : 0;
}

Value Pool(const Call& call, bool maximum) {
  int input = call.import.Place(Image(call));
  v1::Node node;
  v1::Node pad;
  v1::Pool& pool = maximum ? *node.mutable_max_pool() : *node.mutable_average_pool();
  for (const size_t axis : {0, 1}) {
    v1::Window& window = axis == 0 ? *pool.mutable_height() : *pool.mutable_width();
    window = ReadWindow(call, call.Ints("kernel_shape"), axis);
    v1::Margin& margin = *window.mutable_padding();
    const int64_t overhang = call.Int("ceil_mode", 0) == 0 ? 0 : Overhang(Image(call).shape[axis + 2], window);
    if (call.Int("count_include_pad", 0) != 0 && (margin.before() != 0 || margin.after() != 0)) {
      margin.Swap(axis == 0 ? pad.mutable_pad()->mutable_height() : pad.mutable_pad()->mutable_width());
    }
    margin.set_after(margin.after() + overhang);
  }
  if (pad.has_pad()) input = call.import.net.Append(pad, {input});
  return call.import.Append(node, {input}, 4);
}

Value Reduce(const Call& call, bool maximum, const Sizes& axes) {
  const Value& x = call.Live(0);
  const int input = call.import.Place(x);
  std::set<int64_t> reduced;
  for (const int64_t axis : axes) reduced.insert(x.Axis(axis));
  Require(x.rank() <= 4 && !reduced.empty() && *reduced.begin() >= 2, "it may reduce only the height and the width");
  const v1::Shape shape = call.import.net.ShapeOf(input);
  v1::Node node;
  v1::Pool& pool = maximum ? *node.mutable_max_pool() : *node.mutable_average_pool();
  *pool.mutable_height() = MakeWindow(reduced.contains(2) ? shape.height() : 1, 1, 0, 0);
  *pool.mutable_width() = MakeWindow(reduced.contains(3) ? shape.width() : 1, 1, 0, 0);
  if (!maximum && std::ssize(reduced) == x.rank() - 2) node.mutable_global_average_pool();
  const Value result = call.import.Append(node, {input}, x.rank());
  Sizes kept;
  for (int64_t axis = 0; axis < x.rank(); ++axis) {
    if (!reduced.contains(axis) || call.Int("keepdims", 1) != 0) kept.push_back(result.shape[axis]);
  }
  return result.WithShape(kept);
}

Value Pad(const Call& call) {
  const Value& x = Image(call);
  Require(call.Text("mode", "constant") == "constant" && call.ScalarOr(2, 0) == 0, "it may pad only with zeros");
  const Sizes pads = call.Constant(1).Integers();
  const Sizes axes = call.Has(3) ? call.Constant(3).Integers() : Sizes{0, 1, 2, 3};
  Require(pads.size() == 2 * axes.size(), "its padding does not match its axes");
  std::vector<v1::Margin> margins(4);
  for (size_t i = 0; i < axes.size(); ++i) {
    margins[x.Axis(axes[i])].set_before(pads[i]);
    margins[x.Axis(axes[i])].set_after(pads[i + axes.size()]);
  }
  Require(margins[0].before() == 0 && margins[0].after() == 0, "it pads the batch");
  if (std::ranges::count(pads, 0) == std::ssize(pads)) return x.WithShape(x.shape);
  v1::Node node;
  *node.mutable_pad()->mutable_channels() = margins[1];
  *node.mutable_pad()->mutable_height() = margins[2];
  *node.mutable_pad()->mutable_width() = margins[3];
  return call.import.Append(node, {call.import.Place(x)}, 4);
}

Value SliceAxes(const Call& call, const std::map<int64_t, Steps>& steps) {
  const Value& x = call.Live(0);
  v1::Node node;
  v1::Slice& slice = *node.mutable_slice();
  for (const auto& [axis, kept] : steps) {
    if (kept.count == x.shape[axis] && kept.step > 0) continue;
    Require(axis >= 1 && axis <= 3 && kept.step > 0, "it may slice only the channels, height and width, forwards");
    const std::array ranges = {&v1::Slice::mutable_channels, &v1::Slice::mutable_height, &v1::Slice::mutable_width};
    v1::Range& range = *(slice.*ranges[axis - 1])();
    range.set_start(kept.start);
    range.set_end(kept.start + ((kept.count - 1) * kept.step) + 1);
    range.set_step(kept.step);
  }
  return call.import.Append(node, {call.import.Place(x)}, x.rank());
}

Value Slice(const Call& call) {
  std::map<int64_t, Steps> steps;
  for (const Steps& axis : SliceSteps(call)) steps.emplace(steps.size(), axis);
  return SliceAxes(call, steps);
}

std::vector<Value> SplitAxis(const Call& call) {
  const auto [axis, parts] = SplitSteps(call);
  std::vector<Value> outputs;
  for (const Steps& part : parts) outputs.push_back(SliceAxes(call, {{axis, part}}));
  return outputs;
}

// Constant zeros, with which shortcuts add channels, become padding.
Value Concat(const Call& call) {
  std::vector<int> inputs;
  int64_t zeros = 0;
  int64_t rank = 0;
  const auto pad_last = [&](void (v1::Margin::*set_side)(int64_t)) {
    v1::Node pad;
    (pad.mutable_pad()->mutable_channels()->*set_side)(zeros);
    if (std::exchange(zeros, 0) > 0) inputs.back() = call.import.net.Append(pad, {inputs.back()});
  };
  for (size_t i = 0; i < call.inputs.size(); ++i) {
    const Value& x = call.Input(i);
    Require(x.Axis(call.Int("axis", 0)) == 1, "it may join only channels");
    if (x.numbers && std::ranges::count(*x.numbers, 0.0F) == std::ssize(*x.numbers)) {
      zeros += x.shape[1];
      continue;
    }
    inputs.push_back(call.import.Place(call.Live(i)));
    rank = x.rank();
    pad_last(&v1::Margin::set_before);
  }
  Require(!inputs.empty(), "it joins only constants");
  pad_last(&v1::Margin::set_after);
  v1::Node node;
  node.mutable_concat();
  return call.import.Append(node, inputs, rank);
}

Value Transpose(const Call& call) {
  const Value& x = call.Live(0);
  const Sizes order = TransposeOrder(call);
  Require(order[0] == 0, "it mixes the examples of a batch");
  v1::Node node;
  v1::Transpose& transpose = *node.mutable_transpose();
  Sizes shape = {x.shape[0]};
  for (size_t axis = 1; axis < order.size(); ++axis) {
    transpose.add_sizes(x.shape[axis]);
    transpose.add_order(order[axis] - 1);
    shape.push_back(x.shape[order[axis]]);
  }
  return {.shape = shape, .live = call.import.net.Append(node, {x.live})};
}

}  // namespace

void AddLayerRules(Rules& rules) {
  rules["Conv"] = Single(Conv);
  rules["Gemm"] = rules["MatMul"] = Single(Linear);
  rules["BatchNormalization"] = Single(BatchNorm);
  for (const bool maximum : {true, false}) {
    rules[maximum ? "MaxPool" : "AveragePool"] = Single([=](const Call& call) { return Pool(call, maximum); });
    rules[maximum ? "GlobalMaxPool" : "GlobalAveragePool"] =
        Single([=](const Call& call) { return Reduce(call, maximum, {2, -1}); });
    rules[maximum ? "ReduceMax" : "ReduceMean"] =
        Single([=](const Call& call) { return Reduce(call, maximum, call.IntsOrInput("axes", 1)); });
  }
  rules["Pad"] = Single(Pad);
  rules["Slice"] = Single(Slice);
  rules["Split"] = SplitAxis;
  rules["Concat"] = Single(Concat);
  rules["Transpose"] = Single(Transpose);
}

}  // namespace ttq::onnx_import
