#include <algorithm>
#include <future>
#include <set>

#include "base/clock.h"
#include "base/cores.h"
#include "base/error.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "cli/output/progress.h"
#include "cli/output/warnings.h"
#include "data/batch.h"
#include "data/check.h"
#include "data/formats/layout.h"
#include "data/labelling.h"
#include "data/locate.h"
#include "runtime/session.h"

namespace ttq {
namespace {

// So that threads have long enough a job in decoding to be worth starting.
constexpr int64_t kImagesReadAtOnce = 200;
constexpr int64_t kUnreadableNamed = 20;

struct EvalFlags {
  std::string model;
  bool json = false;
  OnnxFlags onnx;
  std::string data;
  std::optional<double> max_unreadable;
  std::string precision = "float";
  // 0 for all cores.
  int threads = 0;
  int batch = 50;
};

bool IsWhatItWasSplitFrom(const DataSet& data, const v1::ModelInfo& info) {
  return data.test.size() == 0 && info.has_unsplit_fingerprint() &&
         data.train.Fingerprint() == info.unsplit_fingerprint();
}

DataSet ReadForModel(const fs::path& folder, const v1::ModelInfo& info) {
  std::set<std::string> names(info.classes().begin(), info.classes().end());
  names.insert(info.source_classes().begin(), info.source_classes().end());
  DataSet data = ReadDataSet(folder, {.classes = {names.begin(), names.end()}});
  if (data.test.size() == 0 || !data.traits.has_class_folders || !info.has_unsplit_fingerprint()) return data;
  // The first release missed some test sets, and trained on their images.
  try {
    const DataSet as_trained = ReadDataSet(folder, {.of_first_release = true});
    return IsWhatItWasSplitFrom(as_trained, info) ? as_trained : data;
  } catch (const InputError&) {
    return data;
  }
}

bool MayHaveTrainedOn(const DataSet& data, const fs::path& folder, const v1::ModelInfo& info) {
  const fs::path first_file = data.train.images->NameOf(data.train.items.front().image);
  if (RoleInName(first_file.begin()->string()) == SetRole::kTrain) return true;
  const SetRole role = RoleInName(folder.filename().string());
  return role == SetRole::kTrain || (role == SetRole::kNone && info.has_unsplit_fingerprint());
}

// The data set's test set. Of one without, the share that the model's trial held out if this is its data, else all.
Examples ChooseExamples(DataSet& data, const fs::path& folder, const v1::ModelInfo& info) {
  if (data.test.size() > 0) return std::move(data.test);
  if (IsWhatItWasSplitFrom(data, info)) {
    fmt::print(stderr,
               "The model was trained on this folder, so only the images that were held out for its test count.\n");
    return data.train.TakeShare(info.spec().data().test_share(), info.spec().data().split_seed());
  }
  if (MayHaveTrainedOn(data, folder, info)) {
    fmt::print(stderr,
               "This folder has no test set, so all its {} images count. If the model was trained on some of them, the "
               "error is too low.\n",
               data.train.size());
  }
  return std::move(data.train);
}

std::vector<Batch> ReadAtOnce(const Examples& examples, const Transform& transform, Share indices, int threads) {
  std::vector<std::future<Batch>> reading;
  for (int thread = 0; thread < threads; ++thread) {
    const Share part = ShareOf(indices.size(), thread, threads);
    reading.push_back(std::async(std::launch::async, EvaluationBatch, std::cref(examples), std::cref(transform),
                                 Share{.begin = indices.begin + part.begin, .end = indices.begin + part.end}));
  }
  std::vector<Batch> parts;
  parts.reserve(threads);
  for (std::future<Batch>& part : reading) parts.push_back(part.get());
  return parts;
}

struct Score {
  int64_t total = 0;
  int64_t wrong = 0;
  int64_t top5_wrong = 0;
  int64_t unreadable = 0;
  double seconds = 0;

  // As in the trainer: the first of equals is the answer, and in the top five a tie counts against the label.
  void Add(std::span<const float> logits, int64_t label) {
    ++total;
    wrong += std::ranges::max_element(logits) - logits.begin() == label ? 0 : 1;
    top5_wrong += std::ranges::count_if(logits, [&](float logit) { return logit >= logits[label]; }) > 5 ? 1 : 0;
  }
};

Score Evaluate(const runtime::Program& program, const Examples& examples, int64_t batch, int threads) {
  runtime::Session session(program, threads);
  const Transform transform = TransformFor(program.info());
  const int64_t classes = program.output_size();
  const int64_t at_once = runtime::RoundUp(kImagesReadAtOnce, batch);
  Score score;
  Progress progress("Evaluating");
  for (int64_t first = 0; first < examples.size(); first += at_once) {
    progress.Show(first, examples.size());
    Batch read;
    for (const Batch& part : ReadAtOnce(examples, transform,
                                        {.begin = first, .end = std::min(first + at_once, examples.size())}, threads)) {
      read.pixels.insert(read.pixels.end(), part.pixels.begin(), part.pixels.end());
      read.labels.insert(read.labels.end(), part.labels.begin(), part.labels.end());
      if (!part.unreadable.empty()) progress.Erase();
      for (const auto& [index, problem] : part.unreadable) {
        if (++score.unreadable <= kUnreadableNamed) Warn(problem);
      }
    }
    const int64_t count = std::ssize(read.labels);
    std::vector<float> logits(count * classes);
    const Stopwatch stopwatch;
    for (int64_t image = 0; image < count; image += batch) {
      session.Run(&read.pixels[image * program.input_size()], std::min(batch, count - image), &logits[image * classes]);
    }
    score.seconds += stopwatch.Seconds();
    for (int64_t image = 0; image < count; ++image) {
      score.Add(std::span(logits).subspan(image * classes, classes), read.labels[image]);
    }
  }
  return score;
}

void CheckUnreadable(const Score& score, const EvalFlags& flags, const v1::DataSpec& spec) {
  const double limit =
      flags.max_unreadable.value_or(spec.has_max_unreadable() ? spec.max_unreadable() : kUsualMaxUnreadable);
  const int64_t all = score.total + score.unreadable;
  if (!ExceedsShare(score.unreadable, all, limit)) return;
  throw Error(
      "{} of the {} images are unreadable, more than the share of {} that is allowed, so the error may mislead. Mend "
      "them, or raise --max-unreadable.",
      score.unreadable, all, limit);
}

int Run(const EvalFlags& flags) {
  const std::unique_ptr<runtime::Program> program = OpenProgram(flags.model, flags.precision, flags.onnx);
  const v1::ModelInfo& info = program->info();
  fs::path folder;
  try {
    folder = LocateData(flags.data, fs::current_path(), {});
  } catch (const InputError& error) {
    throw InputError("--data is {}, but {}.", flags.data, error.what());
  }
  DataSet data = ReadForModel(folder, info);
  std::ranges::for_each(data.warnings, Warn);
  const Labelling labelling = LabelForModel(data, info, flags.data);
  std::ranges::for_each(labelling.warnings, Warn);
  Examples examples = ChooseExamples(data, folder, info);
  examples.Relabel(labelling.outputs);
  if (const std::optional<std::string> warning = WarnIfAllAlike(examples, "test")) Warn(*warning);
  const int threads = flags.threads > 0 ? flags.threads : UsableCores();
  const Score score = Evaluate(*program, examples, flags.batch, threads);
  if (score.unreadable > kUnreadableNamed) {
    Warn(fmt::format("{} more are unreadable.", score.unreadable - kUnreadableNamed));
  }
  if (score.total == 0) throw Error("None of the images is readable.");

  const auto percent = [&](int64_t count) {
    return 100 * static_cast<double>(count) / static_cast<double>(score.total);
  };
  const double rate = static_cast<double>(score.total) / score.seconds;
  const bool has_top5 = program->output_size() > 5;
  if (flags.json) {
    PrintJson({{"wrong", score.wrong},
               {"total", score.total},
               {"error", percent(score.wrong)},
               {"top5_error", has_top5 ? Json(percent(score.top5_wrong)) : Json()},
               {"unreadable_images", score.unreadable},
               {"images_per_second", rate},
               {"precision", flags.precision},
               {"batch", flags.batch},
               {"threads", threads},
               {"kernels", runtime::ChosenKernels().name}});
  } else {
    fmt::print(
        "{} of {} wrong: {:.2f} % error{}.{}\n{:.0f} images a second in {}, with {}.\n", score.wrong, score.total,
        percent(score.wrong), has_top5 ? fmt::format(", and {:.2f} % in the top five", percent(score.top5_wrong)) : "",
        score.unreadable > 0 ? fmt::format(" That leaves out {}.", Count(score.unreadable, "unreadable image")) : "",
        rate, flags.precision, Count(threads, "thread"));
  }
  CheckUnreadable(score, flags, info.spec().data());
  return 0;
}

}  // namespace

Command EvalCommand() {
  const auto flags = std::make_shared<EvalFlags>();
  return {
      .name = "eval",
      .about = "Count a model's errors on a test set",
      .example = "eval model.ttq --data cifar-10-batches-bin --precision int8",
      .arguments = {ModelOrOnnxArgument(flags->model)},
      .flags = WithOnnxFlags(
          flags->onnx,
          {
              JsonFlag(flags->json),
              {.names = "--data",
               .into = &flags->data,
               .about = "The folder of a data set",
               .value_name = "PATH",
               .is_required = true},
              {.names = "--max-unreadable",
               .into = &flags->max_unreadable,
               .about = "The share of the images that may be unreadable (default: the model's data.max_unreadable)",
               .value_name = "SHARE",
               .range = Flag::Range{.least = 0, .most = 1}},
              PrecisionFlag(flags->precision),
              ThreadsFlag(flags->threads, "all cores"),
              BatchFlag(flags->batch),
          }),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
