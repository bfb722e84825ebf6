#include "graph/op.h"

#include <algorithm>

namespace ttq::ops::insert_tokens {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  const v1::InsertTokens& tokens = node.insert_tokens();
  Require(in.height() == 1, "its input is not one row");
  Require(
      tokens.count() > 0 && tokens.count() < kMaxElements && tokens.position() >= 0 && tokens.position() <= in.width(),
      "its count or position is out of range");
  return {.output = MakeShape(in.channels(), 1, in.width() + tokens.count()),
          .tensors = {{.shape = {1, tokens.count(), in.channels()}, .role = TensorRole::kEmbedding}}};
}

void Evaluate(const PixelCall& call) {
  const v1::InsertTokens& tokens = call.node.insert_tokens();
  const int64_t token = call.x - tokens.position();
  if (token >= 0 && token < tokens.count()) {
    std::copy_n(&call.tensors[0][token * call.result.size()], call.result.size(), call.result.begin());
  } else {
    call.input().Load(0, token < 0 ? call.x : call.x - tokens.count(), call.result);
  }
}

}  // namespace ttq::ops::insert_tokens
