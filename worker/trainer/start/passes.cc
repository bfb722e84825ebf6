#include "worker/trainer/start/passes.h"

#include <array>

#include "graph/resample.h"
#include "worker/trainer/start/batch_norm.h"
#include "worker/trainer/start/classifier.h"
#include "worker/trainer/start/quantizers.h"
#include "worker/trainer/start/teachers.h"

namespace ttq {
namespace {

struct Entry {
  StartPass pass;
  // Only for a pass that changes no weights: a resumed trial goes on from its checkpoint's very bits.
  bool also_on_resuming = false;
};

void ResamplePositionEmbeddings(Start& start, const StartContext& /*context*/) {
  FitPositionEmbeddings(start.student.graph, start.origin.input, start.student.tensors);
  if (start.float_start) FitPositionEmbeddings(start.student.graph, start.origin.input, start.float_start->tensors);
}

constexpr auto kPasses = std::to_array<Entry>({
    {.pass = ResamplePositionEmbeddings},
    {.pass = FitClassifier},
    // From here on, the student's tensors are those that its graph needs.
    {.pass = RestoreBatchNorm},
    {.pass = CheckBatchSize, .also_on_resuming = true},
    {.pass = KeepFloatStart},
    {.pass = ChooseFloatTeacher, .also_on_resuming = true},
    {.pass = LoadNamedTeacher, .also_on_resuming = true},
    // So far, the layers that the origin had quantized are as it left them.
    {.pass = AdaptLatentLayers},
    {.pass = RestartQuantizedLayers},
    {.pass = ShrinkQuantizedLayers},
    {.pass = StartQuantizers},
});

}  // namespace

void RunPasses(Start& start, const StartContext& context) {
  for (const auto& [pass, also_on_resuming] : kPasses) {
    if (also_on_resuming || start.origin.kind != Origin::Kind::kResumed) pass(start, context);
  }
}

}  // namespace ttq
