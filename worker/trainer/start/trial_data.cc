#include "worker/trainer/start/trial_data.h"

#include <fmt/format.h>

#include <algorithm>
#include <ranges>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "data/cache_size.h"
#include "data/digest.h"
#include "data/image_cache.h"
#include "data/prepare.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "worker/trainer/learn/schedule.h"

namespace ttq {
namespace {

constexpr int64_t kLargestOwnSize = 224;

// A trial must not be judged on examples that its start was trained on.
void SettleSplits(v1::DataSpec& data, const v1::DataSpec& before) {
  if (!data.has_split_seed()) data.set_split_seed(before.split_seed());
  if (!data.has_test_share()) data.set_test_share(before.has_test_share() ? before.test_share() : kUsualTestShare);
  const bool same_draws = data.split_seed() == before.split_seed();
  if (before.has_test_share() && (!same_draws || data.test_share() > before.test_share())) {
    log::Warning(
        "The start had another data.split_seed or data.test_share, so it may have seen the examples that these take");
  }
  if (data.has_validation_share() && !data.has_validation_from()) {
    const bool left_out = same_draws && before.validation_from() == v1::ORIGIN_TRAIN &&
                          before.validation_share() >= data.validation_share();
    data.set_validation_from(left_out ? v1::ORIGIN_TRAIN : v1::ORIGIN_TEST);
  }
}

// Fills in what the trial leaves to its start.
v1::Spec SettledSpec(v1::Spec spec, const v1::Spec& inherited) {
  v1::ModelSpec& model = *spec.mutable_model();
  if (model.network_case() == v1::ModelSpec::NETWORK_NOT_SET) {
    if (inherited.model().has_arch()) model.set_arch(inherited.model().arch());
    if (inherited.model().has_onnx()) model.set_onnx(inherited.model().onnx());
  }
  SettleSplits(*spec.mutable_data(), inherited.data());
  // A model is shipped, and its users need not learn the folders of the machine that made it.
  spec.mutable_data()->clear_base_dir();
  return spec;
}

ImageSize ChooseInput(const v1::Spec& spec, const Pretrained& source, const DataSet& data) {
  const std::string& arch = spec.model().arch();

  const v1::Shape own = source.Input(arch);
  const ImageSize common = CommonSize(data).value_or(ImageSize{.channels = 3});
  ImageSize input{
      .channels = own.channels() > 0 ? own.channels() : common.channels, .height = own.height(), .width = own.width()};
  if (input.channels != 1 && input.channels != 3) {
    throw InputError("{} takes {} channels, but images have 1 or 3.", source.name, input.channels);
  }
  if (input.channels != common.channels) {
    log::Info("The network takes {} images, so they are converted", input.channels == 1 ? "grey" : "colour");
  }
  if (spec.data().has_image_size()) {
    input.height = input.width = spec.data().image_size();
  } else if (input.height == 0 && common.height > 0 && std::max(common.height, common.width) <= kLargestOwnSize) {
    input.height = common.height;
    input.width = common.width;
  } else if (input.height == 0) {
    input.height = input.width = UsualImageSize(arch);
  }
  return input;
}

// All but the digest, the unreadable images and the cache.
TrialData Prepare(const v1::Job& job, SourceData files, const Labelling& labelling, const Pretrained& source) {
  const v1::Spec spec = SettledSpec(job.spec(), source.info.spec());
  TrialData prepared{.sets = PrepareData(std::move(files), spec.data(), labelling), .start_rows = labelling.start_rows};
  const DataSet& data = prepared.sets;
  if (job.rank() == 0) {
    for (const std::string& warning : data.warnings) log::Warning("{}", warning);
  }
  if (source.info.has_unsplit_fingerprint() && !data.unsplit_fingerprint &&
      source.info.spec().data().path() == spec.data().path()) {
    log::Warning("The start was trained on {} as a folder without a test set, so it may have seen the test images",
                 spec.data().path());
  }
  const ImageSize input = ChooseInput(spec, source, data);
  v1::Preprocessing inherited = source.info.preprocessing();
  if (source.info.graph().input().height() != input.height) inherited.clear_resize();
  prepared.transform = ChooseTransform(data, spec.data(), input, inherited);
  if (job.has_weights_path() && spec.data().mean().empty() && inherited.mean().empty()) {
    log::Warning(
        "data.mean and data.std are not given, so they are measured. If {} was trained with others, that costs "
        "accuracy.",
        source.name);
  }
  prepared.input = MakeShape(input.channels, input.height, input.width);
  prepared.identity = {.train_fingerprint = data.train.Fingerprint(),
                       .test_fingerprint = data.validation.Fingerprint(data.test.Fingerprint())};
  v1::ModelInfo& info = prepared.info;
  *info.mutable_spec() = spec;
  if (data.unsplit_fingerprint) info.set_unsplit_fingerprint(*data.unsplit_fingerprint);
  *info.mutable_preprocessing() = ChoosePreprocessing(data, spec.data(), prepared.transform, inherited);
  for (const std::string& name : data.classes) info.add_classes(name);
  for (const std::string& name : labelling.source_classes) info.add_source_classes(name);
  const std::string validation =
      data.validation.size() > 0 ? fmt::format(", {} validation", data.validation.size()) : "";
  log::Info("{} training{} and {} test images of {} classes from {}, at {}x{}; mean {:.4f}, std {:.4f}",
            data.train.size(), validation, data.test.size(), data.classes.size(), job.data_path(), input.width,
            input.height, fmt::join(info.preprocessing().mean(), " "), fmt::join(info.preprocessing().std(), " "));
  return prepared;
}

// For a trial that the first release began. Empty if today's rules find other sets or classes in its folders, so that
// it is read by the old rules each time that it resumes.
std::string DigestIfReadAlike(const v1::Job& job, const SourceData& files) {
  try {
    const std::string digest = DataDigest(job.data_path(), job.validation_path(), job.spec().data());
    return digest == DataDigest(files) ? digest : "";
  } catch (const InputError&) {
    return "";
  }
}

// Gives a cache to the sets of image files that the trial reads more than once after the steps that are `done`.
void AddCache(const v1::Job& job, int64_t done, DataSet& data) {
  const int64_t bytes = CacheBytes(job.spec().resources(), UsableMemory(), job.slots());
  if (!data.traits.is_encoded || bytes == 0) return;
  const auto cache = std::make_shared<ImageCache>(bytes);
  const Schedule schedule(job.spec().train(), data.train.size());
  const bool repeats = schedule.Epoch(schedule.total_steps() - done - 1) >= 1;
  if (repeats) data.train.cache = cache;
  const auto early_steps = std::views::iota(done + 1, std::max(done + 1, schedule.total_steps()));
  if (repeats || std::ranges::any_of(early_steps, [&](int64_t step) { return schedule.Evaluates(step); })) {
    data.test.cache = data.validation.cache = cache;
    log::Info("Keeping up to {} MB of decoded {}images", bytes >> 20, repeats ? "" : "evaluation ");
  }
}

}  // namespace

TrialData PrepareNewData(const v1::Job& job, const Pretrained& source) {
  SourceData files = ReadSourceData(job.data_path(), job.validation_path(), job.spec().data());
  std::string digest = DataDigest(files);
  const Labelling labelling = ChooseLabelling(files.main, job.spec().data(), source.info, source.name);
  TrialData data = Prepare(job, std::move(files), labelling, source);
  data.identity.digest = std::move(digest);
  AddCache(job, 0, data.sets);
  return data;
}

TrialData PrepareDataAgain(const v1::Job& job, const Checkpoint& stored) {
  const auto require = [&](bool is_same) {
    if (is_same) return;
    throw InputError(
        "The data in {}{} is not what the trial trained on up to step {}: images or labels have changed. Put it back "
        "and resume, or start over: submit again, or give ttq run another --out.",
        job.data_path(), job.validation_path().empty() ? "" : " or " + job.validation_path(), stored.info.step());
  };
  const bool of_first_release = stored.data.digest.empty();
  SourceData files = ReadSourceData(job.data_path(), job.validation_path(), job.spec().data(), of_first_release);
  std::string digest = of_first_release ? DigestIfReadAlike(job, files) : DataDigest(files);
  require(of_first_release || digest == stored.data.digest);
  if (digest.empty()) {
    log::Warning(
        "An earlier release of ttq began this trial, and may have taken sets for classes. It goes on with the "
        "classes {}. A new trial would read {} differently.",
        SomeNames(files.main.classes), job.data_path());
  }
  const Labelling labelling = ResumeLabelling(files.main, stored.info);
  TrialData data = Prepare(job, std::move(files), labelling, {.info = stored.info});
  require(data.identity.train_fingerprint == stored.data.train_fingerprint &&
          data.identity.test_fingerprint == stored.data.test_fingerprint);
  data.identity.digest = std::move(digest);
  data.unreadable = stored.unreadable;
  AddCache(job, stored.info.step(), data.sets);
  return data;
}

}  // namespace ttq
