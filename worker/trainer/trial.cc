#include "worker/trainer/trial.h"

#include <algorithm>

#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "worker/trainer/device.h"
#include "worker/trainer/out_of_memory.h"
#include "worker/trainer/start/loaders.h"
#include "worker/trainer/start/passes.h"
#include "worker/trainer/training_loop.h"

namespace ttq {
namespace {

bool AllEqual(const std::vector<int64_t>& numbers) {
  return std::ranges::count(numbers, numbers[0]) == std::ssize(numbers);
}

// Ranks can only compare numbers.
int64_t NumberFor(const std::string& text) {
  return std::stoll(Sha256().Add(text).Finish().substr(0, 15), nullptr, 16);
}

void CheckRanksAgree(const Collective& ranks, const DataIdentity& data, const Start& start) {
  if (!AllEqual(ranks.Gather(data.train_fingerprint)) || !AllEqual(ranks.Gather(data.test_fingerprint)) ||
      !AllEqual(ranks.Gather(NumberFor(data.digest)))) {
    throw InputError("The ranks see different data at {}. Make the workers' copies the same.",
                     start.info.spec().data().path());
  }
  if (!AllEqual(ranks.Gather(start.info.step())) || !AllEqual(ranks.Gather(NumberFor(start.unevaluated_row)))) {
    throw PeerError("The ranks got different checkpoints.");
  }
}

at::ScalarType ChooseType(v1::Precision precision, const Collective& ranks) {
  const bool all_have_bfloat16 = std::ranges::min(ranks.Gather(HasBfloat16(ranks.device()) ? 1 : 0)) == 1;
  if (precision == v1::PRECISION_BF16 && !all_have_bfloat16) {
    log::Warning("A device of this trial lacks bf16, so layers that run through LibTorch may be slower than in fp32.");
  }
  if (precision == v1::PRECISION_TF32 && !HasTf32(ranks.device())) {
    log::Warning(
        "train.precision is tf32, which only GPUs from Ampere on have, so a rank of this trial trains in fp32.");
  }
  const bool bfloat16 = precision == v1::PRECISION_BF16 || (precision == v1::PRECISION_AUTO && all_have_bfloat16);
  return bfloat16 ? at::kBFloat16 : at::kFloat;
}

std::string_view NameOf(at::ScalarType type, v1::Precision precision, c10::Device device) {
  if (type == at::kBFloat16) return "bf16";
  return precision == v1::PRECISION_TF32 && HasTf32(device) ? "tf32" : "fp32";
}

// Images that are ready in memory cost less to prepare than a thread would take from the training.
int LoaderThreads(const v1::Job& job, const TrialData& data) {
  if (job.spec().resources().has_loader_threads()) return job.spec().resources().loader_threads();
  const bool is_ready = !data.sets.traits.is_encoded && data.transform.crop != v1::CROP_RESIZED &&
                        data.sets.train.Read(0).size.HasSidesOf(data.transform.size);
  return is_ready && job.device() != v1::DEVICE_CUDA ? 0 : job.threads();
}

// A rank that left while another was still in its last all-reduce would make that one fail. Failing here is harmless.
void WaitForOthers(Rendezvous& rendezvous, const Collective& ranks) {
  try {
    rendezvous.Meet("done", ranks.rank(), ranks.size(), std::chrono::seconds(60));
  } catch (const PeerError& error) {
    log::Info("{} Leaving all the same", error.what());
  }
}

// Sets `size` as soon as the network's input is known.
bool PrepareAndRun(WorkerLink& link, std::optional<ImageSize>& size) {
  const v1::Job& job = link.job();
  const c10::Device device = OpenDevice(job);
  auto [data, start] = LoadTrial(job);
  size = data.transform.size;
  const Collective ranks = link.rendezvous().Connect(job.rank(), job.spec().resources(), device, job.address());
  CheckRanksAgree(ranks, data.identity, start);
  const at::ScalarType type = ChooseType(job.spec().train().precision(), ranks);
  log::Info("Rank {} of {} trains in {} on {} with {}", ranks.rank(), ranks.size(),
            NameOf(type, job.spec().train().precision(), device), device.str(), Count(job.threads(), "thread"));
  if (job.plain_kernels()) log::Warning("ttq's kernels failed their check on this worker, so LibTorch's run instead.");
  const int loader_threads = LoaderThreads(job, data);
  Feed feed(std::move(data.sets), data.transform, start.Describe(), ranks, loader_threads, data.unreadable);
  RunPasses(start, {.job = job, .feed = feed, .ranks = ranks});
  const bool finished = RunTrainingLoop(link, std::move(start), data.identity, feed, ranks, type);
  WaitForOthers(link.rendezvous(), ranks);
  return finished;
}

}  // namespace

bool RunTrial(WorkerLink& link) {
  std::optional<ImageSize> size;
  try {
    return PrepareAndRun(link, size);
  } catch (const std::exception& error) {
    if (!IsOutOfMemory(error)) throw;
    log::Info("{}", Split(error.what(), '\n').front());
    throw Error("{}", DescribeOutOfMemory(error, link.job().spec(), size));
  }
}

}  // namespace ttq
