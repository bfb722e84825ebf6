#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/error.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "cli/output/table.h"
#include "data/image/decode.h"
#include "runtime/session.h"

namespace ttq {
namespace {

struct PredictFlags {
  std::string model;
  std::vector<std::string> images;
  bool json = false;
  OnnxFlags onnx;
  int top = 1;
  std::string precision = "float";
  int threads = 1;
};

class ImageFiles : public ImageSource {
 public:
  explicit ImageFiles(std::vector<std::string> paths) : paths_(std::move(paths)) {}

  Image Read(int64_t index, int64_t enough) const override { return ReadImageFile(paths_[index], enough); }
  std::string NameOf(int64_t index) const override { return paths_[index]; }
  uint32_t Fingerprint(int64_t /*index*/, uint32_t crc) const override { return crc; }
  std::string Digest() const override { return Join(paths_, "\n"); }

 private:
  std::vector<std::string> paths_;
};

// The likeliest first.
Json TopClasses(std::span<const float> logits, const v1::ModelInfo& info, int count) {
  std::vector<int> order(logits.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int index) { return -logits[index]; });
  const auto weight = [&](float logit) { return std::exp(double{logit} - logits[order[0]]); };
  const double total = std::transform_reduce(logits.begin(), logits.end(), 0.0, std::plus<>(), weight);
  Json classes = Json::array();
  for (const int index : std::span(order).first(std::min<size_t>(count, order.size()))) {
    classes.push_back({{"class", index < info.classes_size() ? info.classes(index) : std::to_string(index)},
                       {"index", index},
                       {"probability", weight(logits[index]) / total}});
  }
  return classes;
}

int Run(const PredictFlags& flags) {
  const std::unique_ptr<runtime::Program> program = OpenProgram(flags.model, flags.precision, flags.onnx);
  runtime::Session session(*program, flags.threads);
  const Transform transform = TransformFor(program->info());
  Examples files{.images = std::make_shared<ImageFiles>(flags.images)};
  Json answers = Json::array();
  Table table({"image", "class", ">probability %"});
  std::vector<float> logits(program->output_size());
  int status = 0;
  for (const std::string& path : flags.images) {
    files.items.push_back({.image = static_cast<uint32_t>(files.size())});
    try {
      session.Run(transform.ForEvaluation(files, files.size() - 1).pixels.data(), 1, logits.data());
    } catch (const InputError& error) {
      fmt::print(stderr, "ttq: {}\n", Printable(error.what()));
      answers.push_back({{"image", path},
                         {"class", nullptr},
                         {"index", nullptr},
                         {"probability", nullptr},
                         {"top", Json::array()},
                         {"message", error.what()}});
      status = kExitFailed;
      continue;
    }
    const Json top = TopClasses(logits, program->info(), flags.top);
    answers.push_back({{"image", path}});
    answers.back().update(top[0]);
    answers.back().update({{"top", top}, {"message", ""}});
    for (const Json& one : top) {
      table.Add(
          {&one == &top[0] ? path : "", one["class"], fmt::format("{:.1f}", 100 * one["probability"].get<double>())});
    }
  }
  if (flags.json) {
    PrintJson(answers);
  } else if (table.Lines().size() > 1) {
    table.Print();
  }
  return status;
}

}  // namespace

Command PredictCommand() {
  const auto flags = std::make_shared<PredictFlags>();
  return {
      .name = "predict",
      .about = "Classify image files",
      .example = "predict model.ttq cat.jpg dog.png --top 3",
      .arguments = {ModelOrOnnxArgument(flags->model),
                    {.name = "IMAGE", .into = &flags->images, .about = "JPEG, PNG or WebP files"}},
      .flags = WithOnnxFlags(
          flags->onnx,
          {
              JsonFlag(flags->json),
              CountFlag("--top", flags->top, 1 << 20, "Print so many of the likeliest classes (default: 1)"),
              PrecisionFlag(flags->precision),
              ThreadsFlag(flags->threads, "1"),
          }),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
