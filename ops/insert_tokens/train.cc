#include <ATen/ops/cat.h>

#include <vector>

#include "ops/common/aten.h"

namespace ttq::ops::insert_tokens {

at::Tensor Train(const TrainCall& call) {
  const int64_t position = call.node.insert_tokens().position();
  const at::Tensor x = ChannelsToBack(call.input());
  std::vector parts = {call.tensors[0].to(x.scalar_type()).expand({x.size(0), 1, -1, -1})};
  if (position > 0) parts.insert(parts.begin(), x.slice(2, 0, position));
  parts.push_back(position > 0 ? x.slice(2, position) : x);
  return ChannelsToFront(at::cat(parts, 2));
}

}  // namespace ttq::ops::insert_tokens
