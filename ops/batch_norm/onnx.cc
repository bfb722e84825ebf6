#include "ops/onnx.h"

#include "formats/exported.h"

namespace ttq::ops::batch_norm {
namespace {

Value Import(const Call& call) {
  call.Constant(1);
  size_t input = 1;
  const std::string name = call.LayerName("bn");
  for (const char* suffix : {".weight", ".bias", ".running_mean", ".running_var"}) {
    call.Keep(name + suffix, call.Constant(input++));
  }
  v1::Node node;
  node.mutable_batch_norm()->set_epsilon(call.Float("epsilon", 1e-5F));
  // Exporters disagree on what the file's momentum means.
  node.mutable_batch_norm()->set_momentum(0.1);
  return call.import.Append(node, {call.import.Place(call.Live(0))}, call.Live(0).rank(), name);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("BatchNormalization", Import); }

Written Export(const ExportCall& call) {
  const v1::BatchNorm& norm = call.node.batch_norm();
  const std::string& name = call.node.name();
  const int64_t channels = call.specs[0].shape[0];
  Names inputs = call.WithTensors(call.input().name);
  if (norm.folded()) {
    inputs.push_back(call.out.Floats(std::vector<float>(channels, 0), {channels}, name + ".running_mean"));
    inputs.push_back(
        call.out.Floats(std::vector<float>(channels, NeutralVariance(norm)), {channels}, name + ".running_var"));
  }
  return call.LikeInput(
      call.out.Op("BatchNormalization", inputs, {{"epsilon", static_cast<float>(norm.epsilon())}}, name));
}

}  // namespace ttq::ops::batch_norm
