#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::prelu {
namespace {

Value Import(const Call& call) {
  const Value x = FacingChannels(call, call.Live(0), call.Constant(1));
  const std::vector<float>& slopes = *call.Constant(1).numbers;
  const std::string name = call.LayerName("prelu");
  call.Keep(name + ".weight", call.import.Reshape(call.Constant(1), {std::ssize(slopes)}));
  v1::Node node;
  node.mutable_prelu()->set_shared(slopes.size() == 1);
  return x.Of(call.import.net.Append(node, {x.live}, name));
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("PRelu", Import); }

Written Export(const ExportCall& call) {
  const std::string slopes = call.out.PerChannel(call.tensors[0].Dense(), call.input(), call.specs[0].name);
  return call.LikeInput(call.out.Op("PRelu", {call.input().name, slopes}));
}

}  // namespace ttq::ops::prelu
