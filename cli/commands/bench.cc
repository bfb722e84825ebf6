#include <fmt/core.h>

#include <algorithm>

#include "base/clock.h"
#include "base/random.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "runtime/session.h"

namespace ttq {
namespace {

struct BenchFlags {
  std::string model;
  bool json = false;
  OnnxFlags onnx;
  std::string precision = "float";
  int threads = 1;
  int batch = 1;
  double seconds = 2;
};

// getrusage would count the memory of the program that started this one.
double PeakMegabytes() {
  const std::string status = ReadFile("/proc/self/status");
  constexpr std::string_view kLabel = "VmHWM:";
  const size_t at = status.find(kLabel);
  return at == std::string::npos ? 0 : std::stod(status.substr(at + kLabel.size())) * 1024 / 1e6;
}

int Run(const BenchFlags& flags) {
  const std::unique_ptr<runtime::Program> program =
      OpenProgram(flags.model, flags.precision, flags.onnx, Pixels::kRandom);
  const int batch = flags.batch;
  runtime::Session session(*program, flags.threads);
  std::vector<uint8_t> pixels(batch * program->input_size());
  std::ranges::generate(
      pixels, [random = Random(Purpose::kAugmentation, {0})]() mutable { return static_cast<uint8_t>(random.Next()); });
  std::vector<float> logits(batch * program->output_size());
  session.Run(pixels.data(), batch, logits.data());
  std::vector<double> seconds;
  const Stopwatch all;
  while (seconds.empty() || all.Seconds() < flags.seconds) {
    const Stopwatch one;
    session.Run(pixels.data(), batch, logits.data());
    seconds.push_back(one.Seconds());
  }
  const double rate = static_cast<double>(seconds.size()) * batch / all.Seconds();
  std::ranges::sort(seconds);
  const double median = 1000 * seconds[seconds.size() / 2];
  const double megabytes = PeakMegabytes();
  const std::string kernels(runtime::ChosenKernels().name);
  if (flags.json) {
    PrintJson({{"images_per_second", rate},
               {"median_milliseconds", median},
               {"precision", flags.precision},
               {"batch", batch},
               {"threads", flags.threads},
               {"kernels", kernels},
               {"multiply_adds", program->work()},
               {"megabytes", megabytes}});
  } else {
    fmt::print(
        "{:.0f} images a second, and {:.3f} ms for a batch of {} in the median: {}, {}, {} kernels, {:.0f} MB at "
        "most.\n",
        rate, median, batch, flags.precision, Count(flags.threads, "thread"), kernels, megabytes);
  }
  return 0;
}

}  // namespace

Command BenchCommand() {
  const auto flags = std::make_shared<BenchFlags>();
  return {
      .name = "bench",
      .about = "Time a model on this machine",
      .example = "bench model.ttq --precision int8",
      .arguments = {ModelOrOnnxArgument(flags->model)},
      .flags =
          {
              JsonFlag(flags->json),
              PrecisionFlag(flags->precision),
              ThreadsFlag(flags->threads, "1"),
              BatchFlag(flags->batch),
              ImageSizeFlag(flags->onnx),
              {.names = "--seconds",
               .into = &flags->seconds,
               .about = "How long to measure",
               .value_name = "N",
               .shows_default = true,
               .range = Flag::Range{.least = 0, .most = 86400}},
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
