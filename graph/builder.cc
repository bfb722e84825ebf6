#include "graph/builder.h"

#include "graph/index.h"

namespace ttq {

v1::Window MakeWindow(int64_t size, int64_t stride, int64_t before, int64_t after) {
  v1::Window window;
  window.set_size(size);
  window.set_stride(stride);
  window.set_dilation(1);
  window.mutable_padding()->set_before(before);
  window.mutable_padding()->set_after(after);
  return window;
}

GraphBuilder::GraphBuilder(const v1::Shape& input) : shapes_{input} { *graph_.mutable_input() = input; }

int GraphBuilder::Append(v1::Node node, const std::vector<int>& inputs, const std::string& name) {
  node.set_name(name);
  node.mutable_inputs()->Assign(inputs.begin(), inputs.end());
  shapes_.push_back(CheckNode(node, shapes_).output);
  *graph_.add_nodes() = std::move(node);
  return graph_.nodes_size();
}

int GraphBuilder::Conv(const std::string& name, int input, int64_t channels, const v1::Window& window, int64_t groups) {
  v1::Node node;
  v1::Conv& conv = *node.mutable_conv();
  conv.set_out_channels(channels);
  conv.set_groups(groups);
  *conv.mutable_height() = *conv.mutable_width() = window;
  return Append(node, {input}, name);
}

int GraphBuilder::MaxPool(int input, const v1::Window& window) {
  v1::Node node;
  *node.mutable_max_pool()->mutable_height() = *node.mutable_max_pool()->mutable_width() = window;
  return Append(node, {input});
}

int GraphBuilder::Linear(const std::string& name, int input, int64_t features, bool bias) {
  v1::Node node;
  node.mutable_linear()->set_out_features(features);
  node.mutable_linear()->set_bias(bias);
  return Append(node, {input}, name);
}

int GraphBuilder::BatchNorm(const std::string& name, int input) {
  v1::Node node;
  node.mutable_batch_norm()->set_epsilon(1e-5);
  node.mutable_batch_norm()->set_momentum(0.1);
  return Append(node, {input}, name);
}

int GraphBuilder::Relu(int input) {
  v1::Node node;
  node.mutable_relu();
  return Append(node, {input});
}

int GraphBuilder::Add(int left, int right) {
  v1::Node node;
  node.mutable_add();
  return Append(node, {left, right});
}

int GraphBuilder::Mul(int left, int right) {
  v1::Node node;
  node.mutable_mul();
  return Append(node, {left, right});
}

int GraphBuilder::GlobalAveragePool(int input) {
  v1::Node node;
  node.mutable_global_average_pool();
  return Append(node, {input});
}

}  // namespace ttq
