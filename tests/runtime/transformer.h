#pragma once

#include <cmath>

#include "base/random.h"
#include "formats/ttq/model_file.h"
#include "graph/builder.h"

namespace ttq::runtime {

struct TransformerSize {
  // Of the image, in patches of 2x2.
  int64_t side = 3;
  int64_t heads = 2;
  int64_t width = 22;
  int blocks = 2;
};

// With a codebook for each filter, and other tensors near 1 or 0.
inline Model WithRandomWeights(const GraphBuilder& net, const std::vector<float>& codebook = {-0.83F, 0, 1}) {
  Model model;
  *model.info.mutable_graph() = net.graph();
  model.info.mutable_preprocessing()->mutable_mean()->Resize(3, 0.5);
  model.info.mutable_preprocessing()->mutable_std()->Resize(3, 0.3);
  model.info.mutable_calibration()->mutable_low()->Resize(net.graph().nodes_size() + 1, -8);
  model.info.mutable_calibration()->mutable_high()->Resize(net.graph().nodes_size() + 1, 8);
  Random random(Purpose::kWeights, {2});
  for (const TensorSpec& spec : ListTensors(net.graph())) {
    ModelTensor& tensor = model.tensors.emplace_back();
    const int64_t count = CountElements(spec.shape);
    if (spec.role != TensorRole::kWeight) {
      const double middle = spec.role == TensorRole::kGain ? 1 : 0;
      for (int64_t i = 0; i < count; ++i) tensor.values.push_back(static_cast<float>(middle + random.Uniform() - 0.5));
      continue;
    }
    tensor.levels = static_cast<int>(codebook.size());
    for (int64_t filter = 0; filter < spec.shape[0]; ++filter) {
      const double size =
          (0.5 + random.Uniform()) * std::sqrt(static_cast<double>(spec.shape[0]) / static_cast<double>(count));
      for (const float value : codebook) tensor.values.push_back(static_cast<float>(value * size));
    }
    for (int64_t i = 0; i < count; ++i) tensor.indices.push_back(random.Below(tensor.levels));
  }
  return model;
}

inline int AppendGelu(GraphBuilder& net, int input, v1::Function function) {
  v1::Node node;
  node.mutable_activation()->set_function(function);
  return net.Append(node, {input});
}

// Its blocks take turns in the forms of attention and of GELU.
inline GraphBuilder Transformer(const TransformerSize& size) {
  GraphBuilder net(MakeShape(3, 2 * size.side, 2 * size.side));
  v1::Node flatten;
  flatten.mutable_flatten_pixels();
  int x = net.Append(flatten, {net.Conv("patches", 0, size.width, MakeWindow(2, 2, 0, 0))});
  v1::Node attention;
  attention.mutable_attention()->set_heads(size.heads);
  attention.mutable_attention()->set_scale(0.3F);
  for (int block = 0; block < size.blocks; ++block) {
    const auto linear = [&](const char* name, int input, int64_t times) {
      return net.Pointwise(fmt::format("{}.{}", block, name), input, times * size.width);
    };
    const bool is_even = block % 2 == 0;
    int y = net.LayerNorm(fmt::format("{}.norm1", block), x);
    y = net.Append(attention, is_even ? std::vector{linear("qkv", y, 3)}
                                      : std::vector{linear("q", y, 1), linear("k", y, 1), linear("v", y, 1)});
    x = net.Add(x, linear("proj", y, 1));
    y = linear("fc1", net.LayerNorm(fmt::format("{}.norm2", block), x), 4);
    x = net.Add(x, linear("fc2", AppendGelu(net, y, is_even ? v1::FUNCTION_GELU : v1::FUNCTION_GELU_TANH), 1));
  }
  net.Linear("head", net.GlobalAveragePool(net.LayerNorm("norm", x)), 10, /*bias=*/true);
  return net;
}

}  // namespace ttq::runtime
