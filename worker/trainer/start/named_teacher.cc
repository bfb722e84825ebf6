#include "worker/trainer/start/named_teacher.h"

#include <algorithm>

#include "base/error.h"
#include "base/file.h"
#include "base/log.h"
#include "formats/teacher_file.h"
#include "worker/trainer/start/float_start.h"

namespace ttq {
namespace {

double SampleError(const Teacher& teacher, const Feed& feed, const Collective& ranks) {
  const BatchStream batches = feed.Sample(kImagesToJudge);
  int64_t wrong = 0;
  int64_t all = 0;
  while (const std::optional<Minibatch> batch = batches()) {
    wrong += teacher.Logits(batch->images, {.kernels = nullptr}).argmax(1).ne(batch->labels).sum().item<int64_t>();
    all += batch->labels.size(0);
  }
  // Ranks on different hardware may count differently, and must decide alike.
  return 100 * static_cast<double>(ranks.Gather(wrong).front()) / static_cast<double>(std::max<int64_t>(all, 1));
}

}  // namespace

std::optional<Teacher> LoadNamedTeacher(const v1::Job& job, v1::ModelInfo& info, const Feed& feed,
                                        const Collective& ranks) {
  if (!job.has_teacher_path()) return std::nullopt;
  Pretrained source = ParseTeacher(ReadFile(job.teacher_path()), info.spec());
  const v1::Graph graph = FitTeacher(source, info);
  Teacher teacher(graph, source.tensors, ranks.device());
  if (source.info.has_preprocessing()) teacher.Renormalize(info.preprocessing(), source.info.preprocessing());

  v1::DistillSpec& distill = *info.mutable_spec()->mutable_distill();
  if (!distill.has_weight()) {
    const double error = SampleError(teacher, feed, ranks);
    if (!KnowsTheTask(error, info)) {
      throw InputError(
          "The teacher {} gets {:.0f} % of a sample of the training images wrong. Check its classes, data.mean and "
          "data.std, or set distill.weight to use it all the same.",
          source.name, error);
    }
    distill.set_weight(kUsualDistillWeight);
  }
  if (ranks.rank() == 0) log::Info("Distilling from {}, with distill.weight {}", source.name, distill.weight());
  return teacher;
}

}  // namespace ttq
