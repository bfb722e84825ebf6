#include "cli/inference.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/clock.h"
#include "base/error.h"
#include "base/random.h"
#include "base/text.h"
#include "cli/json.h"
#include "cli/table.h"
#include "data/image/decode.h"
#include "formats/exported.h"
#include "formats/onnx/export.h"
#include "runtime/session.h"

namespace ttq {
namespace {

auto AsWork(const auto& action) {
  try {
    return action();
  } catch (const InputError& error) {
    throw Error("{}", error.what());
  }
}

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

// getrusage would count the memory of the program that started this one.
double PeakMegabytes() {
  const std::string status = ReadFile("/proc/self/status");
  constexpr std::string_view kLabel = "VmHWM:";
  const size_t at = status.find(kLabel);
  return at == std::string::npos ? 0 : std::stod(status.substr(at + kLabel.size())) * 1024 / 1e6;
}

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

}  // namespace

ParsedModel OpenModel(const Arguments& arguments) {
  if (std::error_code error; !fs::exists(arguments.subject, error)) {
    throw InputError("There is no file {}.", arguments.subject);
  }
  return AsWork([&] { return ReadModelFile(arguments.subject); });
}

std::unique_ptr<runtime::Program> OpenProgram(const Arguments& arguments) {
  const runtime::Kernels& kernels = runtime::ChosenKernels();
  const auto precision = arguments.precision == "int8" ? runtime::Precision::kInt8 : runtime::Precision::kFloat;
  Model model = OpenModel(arguments).model;
  return AsWork(
      [&] { return std::make_unique<runtime::Program>(std::move(model), arguments.subject, precision, kernels); });
}

Transform TransformFor(const v1::ModelInfo& info) {
  const v1::Shape& input = info.graph().input();
  if (input.channels() != 1 && input.channels() != 3) {
    throw Error("The model takes {} channels, but images have 1 or 3.", input.channels());
  }
  const int64_t side = std::min(input.height(), input.width());
  return {.size = {.channels = input.channels(), .height = input.height(), .width = input.width()},
          .resize = std::clamp(info.preprocessing().resize(), side, 8192 * side),
          .keep_aspect = info.preprocessing().keep_aspect()};
}

int PredictCommand(const Arguments& arguments) {
  const std::unique_ptr<runtime::Program> program = OpenProgram(arguments);
  runtime::Session session(*program, std::max(arguments.threads, 1));
  const Transform transform = TransformFor(program->info());
  Examples files{.images = std::make_shared<ImageFiles>(arguments.images)};
  Json answers = Json::array();
  Table table({"image", "class", ">probability %"});
  std::vector<float> logits(program->output_size());
  int status = 0;
  for (const std::string& path : arguments.images) {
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
    const Json top = TopClasses(logits, program->info(), arguments.top);
    answers.push_back({{"image", path}});
    answers.back().update(top[0]);
    answers.back().update({{"top", top}, {"message", ""}});
    for (const Json& one : top) {
      table.Add(
          {&one == &top[0] ? path : "", one["class"], fmt::format("{:.1f}", 100 * one["probability"].get<double>())});
    }
  }
  if (arguments.json) {
    PrintJson(answers);
  } else if (table.Lines().size() > 1) {
    table.Print();
  }
  return status;
}

int BenchCommand(const Arguments& arguments) {
  const std::unique_ptr<runtime::Program> program = OpenProgram(arguments);
  const int threads = std::max(arguments.threads, 1);
  const int batch = std::max(arguments.batch, 1);
  runtime::Session session(*program, threads);
  std::vector<uint8_t> pixels(batch * program->input_size());
  std::ranges::generate(
      pixels, [random = Random(Purpose::kAugmentation, {0})]() mutable { return static_cast<uint8_t>(random.Next()); });
  std::vector<float> logits(batch * program->output_size());
  session.Run(pixels.data(), batch, logits.data());
  std::vector<double> seconds;
  const Stopwatch all;
  while (seconds.empty() || all.Seconds() < arguments.seconds) {
    const Stopwatch one;
    session.Run(pixels.data(), batch, logits.data());
    seconds.push_back(one.Seconds());
  }
  const double rate = static_cast<double>(seconds.size()) * batch / all.Seconds();
  std::ranges::sort(seconds);
  const double median = 1000 * seconds[seconds.size() / 2];
  const double megabytes = PeakMegabytes();
  const std::string kernels(runtime::ChosenKernels().name);
  if (arguments.json) {
    PrintJson({{"images_per_second", rate},
               {"median_milliseconds", median},
               {"precision", arguments.precision},
               {"batch", batch},
               {"threads", threads},
               {"kernels", kernels},
               {"multiply_adds", program->work()},
               {"megabytes", megabytes}});
  } else {
    fmt::print(
        "{:.0f} images a second, and {:.3f} ms for a batch of {} in the median: {}, {}, {} kernels, {:.0f} MB at "
        "most.\n",
        rate, median, batch, arguments.precision, Count(threads, "thread"), kernels, megabytes);
  }
  return 0;
}

int ExportCommand(const Arguments& arguments) {
  const std::string extension = Lower(fs::path(arguments.out).extension().string());
  if (extension != ".onnx" && extension != ".safetensors") {
    throw InputError("-o is {}, but must end in .onnx or .safetensors.", arguments.out);
  }
  const Model model = FoldBatchNorm(OpenModel(arguments).model);
  const std::string bytes =
      AsWork([&] { return extension == ".onnx" ? ExportOnnx(model, arguments.dense) : ExportSafetensors(model); });
  WriteFile(arguments.out, bytes);
  if (arguments.json) {
    PrintJson({{"path", arguments.out}, {"bytes", bytes.size()}});
  } else {
    fmt::print("Wrote {}: {} bytes.\n", Printable(arguments.out), bytes.size());
  }
  return 0;
}

}  // namespace ttq
