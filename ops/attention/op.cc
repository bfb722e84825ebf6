#include "graph/op.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "ops/common/dot.h"

namespace ttq::ops::attention {

Signature Check(const v1::Node& node, Shapes inputs) {
  const bool is_packed = inputs.size() == 1;
  if (!is_packed) RequireInputs(inputs, 3);
  const int64_t heads = node.attention().heads();
  const int64_t keys = inputs[0].channels() / (is_packed ? 3 : 1);
  const int64_t values = is_packed ? keys : inputs[2].channels();
  Require(is_packed ? inputs[0].channels() == 3 * keys
                    : inputs[1].channels() == keys && inputs[1].height() == inputs[2].height() &&
                          inputs[1].width() == inputs[2].width(),
          "its queries, keys and values do not match");
  Require(heads > 0 && keys % heads == 0 && values % heads == 0, "its heads do not divide its channels");
  Require(std::isfinite(node.attention().scale()), "its scale is not finite");
  // The queries, and for each head its largest score and the sum of its weights.
  return {.output = MakeShape(values, inputs[0].height(), inputs[0].width()),
          .scratch = inputs[0].channels() + (3 * heads)};
}

// Takes the keys one by one, and rescales the sums whenever a head meets a larger score than before.
void Evaluate(const PixelCall& call) {
  const bool is_packed = call.inputs.size() == 1;
  const OpInput& keys = *call.inputs[is_packed ? 0 : 1];
  const int64_t heads = call.node.attention().heads();
  const int64_t key_size = keys.channels / (is_packed ? 3 : 1) / heads;
  const int64_t value_size = std::ssize(call.result) / heads;
  const float* query = call.input().Load(call.y, call.x, call.scratch).data();
  const std::span<float> peaks = call.scratch.last(3 * heads).first(heads);
  const std::span<float> totals = call.scratch.last(2 * heads).first(heads);
  const std::span<float> scores = call.scratch.last(heads);
  std::ranges::fill(peaks, std::numeric_limits<float>::lowest());
  std::ranges::fill(totals, 0.0F);
  std::ranges::fill(call.result, 0.0F);
  for (int64_t at = 0; at < keys.height * keys.width; ++at) {
    const float* key =
        keys.Load(at / keys.width, at % keys.width, call.spare).data() + (is_packed ? heads * key_size : 0);
    for (int64_t head = 0; head < heads; ++head) {
      scores[head] = call.node.attention().scale() * Dot(query + (head * key_size), key + (head * key_size), key_size);
    }
    const float* value = is_packed ? key + (heads * key_size)
                                   : call.inputs[2]->Load(at / keys.width, at % keys.width, call.spare).data();
    for (int64_t head = 0; head < heads; ++head) {
      const float fading = scores[head] > peaks[head] ? std::exp(peaks[head] - scores[head]) : 1;
      peaks[head] = std::max(peaks[head], scores[head]);
      const float weight = std::exp(scores[head] - peaks[head]);
      totals[head] = (totals[head] * fading) + weight;
      for (int64_t i = head * value_size; i < (head + 1) * value_size; ++i) {
        call.result[i] = (call.result[i] * fading) + (weight * value[i]);
      }
    }
  }
  for (int64_t i = 0; i < std::ssize(call.result); ++i) call.result[i] /= totals[i / value_size];
}

}  // namespace ttq::ops::attention
