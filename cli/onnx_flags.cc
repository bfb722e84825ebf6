#include "cli/onnx_flags.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "base/error.h"
#include "base/file.h"
#include "base/text.h"
#include "cli/flags.h"
#include "graph/graph.h"

namespace ttq {
namespace {

// Nearly all published networks for colour images were trained with these.
constexpr const char* kImageNetMean = "0.485,0.456,0.406";
constexpr const char* kImageNetDeviation = "0.229,0.224,0.225";
constexpr uint64_t kMaxClassListBytes = 1 << 26;

google::protobuf::RepeatedField<double> PerChannel(std::string_view flag, const std::string& text, int64_t channels) {
  google::protobuf::RepeatedField<double> numbers;
  for (const std::string& part : Split(text, ',')) {
    const std::string_view word = Trim(part);
    double number = 0;
    const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
    if (error != std::errc() || end != word.end() || !std::isfinite(number)) {
      throw InputError("{} is {}, but must be numbers with commas between them, such as {}.", flag, text,
                       kImageNetMean);
    }
    numbers.Add(number);
  }
  if (numbers.size() == 1) numbers.Resize(static_cast<int>(channels), double{numbers[0]});
  if (numbers.size() != channels) {
    throw InputError("{} has {} numbers, but the network takes {}. Give one number, or one for each channel.", flag,
                     numbers.size(), Count(channels, "channel"));
  }
  return numbers;
}

void SetNormalization(const OnnxFlags& flags, int64_t channels, v1::Preprocessing& preprocessing,
                      std::vector<std::string>& assumed) {
  const auto set = [&](const char* flag, std::string text, const char* usual, auto& numbers) {
    if (text.empty() && !numbers.empty()) return;
    if (text.empty()) assumed.push_back(fmt::format("{} {}", flag, text = usual));
    numbers = PerChannel(flag, text, channels);
  };
  set("--mean", flags.mean, channels == 3 ? kImageNetMean : "0", *preprocessing.mutable_mean());
  set("--std", flags.deviation, channels == 3 ? kImageNetDeviation : "1", *preprocessing.mutable_std());
  if (std::ranges::any_of(preprocessing.mean(), [](double mean) { return std::abs(mean) > 1; })) {
    throw InputError(
        "--mean is {}, but is subtracted from pixels / 255, and so must be from -1 to 1. Divide it by 255.",
        fmt::join(preprocessing.mean(), ","));
  }
  if (std::ranges::any_of(preprocessing.std(), [](double deviation) { return deviation <= 0 || deviation > 1; })) {
    throw InputError("--std is {}, but divides pixels / 255, and so must be above 0 and at most 1.",
                     fmt::join(preprocessing.std(), ","));
  }
}

std::vector<std::string> ReadClassList(const std::string& value, int64_t outputs) {
  std::error_code error;
  const bool is_file = fs::exists(value, error);
  if (!is_file && value.find(',') == std::string::npos) {
    throw InputError("--classes is {}, which is neither a file nor names with commas between them.", value);
  }
  const std::string text = is_file ? DecodeTextFile(ReadFile(value, kMaxClassListBytes), value) : ValidUtf8(value);
  std::vector<std::string> names;
  for (const std::string& part : Split(text, is_file ? '\n' : ',')) {
    if (!Trim(part).empty()) names.emplace_back(Trim(part));
  }
  if (std::ssize(names) != outputs) {
    throw InputError(
        "--classes has {}, but the network tells {} classes apart. A file must have one name on each line.",
        Count(std::ssize(names), "name"), outputs);
  }
  return names;
}

}  // namespace

Argument ModelOrOnnxArgument(std::string& path) {
  return {.name = "FILE", .into = &path, .about = "A .ttq model, or an .onnx file"};
}

Flag ImageSizeFlag(OnnxFlags& onnx) {
  return CountFlag("--image-size", onnx.image_size, 4096,
                   "For ONNX: the input's height and width (default: the file's)");
}

std::vector<Flag> WithOnnxFlags(OnnxFlags& onnx, std::vector<Flag> own) {
  own.insert(
      own.end(),
      {{.names = "--mean",
        .into = &onnx.mean,
        .about = "For ONNX: subtracted from pixels / 255 (default: ImageNet's, or 0 for grey)",
        .value_name = "R,G,B"},
       {.names = "--std",
        .into = &onnx.deviation,
        .about = "For ONNX: divides the result (default: ImageNet's, or 1 for grey)",
        .value_name = "R,G,B"},
       ImageSizeFlag(onnx),
       CountFlag("--resize", onnx.resize, 8192,
                 "For ONNX: the shorter side before the center is cropped (default: 8/7 of the input's)"),
       {.names = "--stretch", .into = &onnx.stretch, .about = "For ONNX: --resize is both sides, not the shorter one"},
       {.names = "--classes",
        .into = &onnx.classes,
        .about = "For ONNX: the outputs' names, as a file's lines or with commas (default: their numbers)",
        .value_name = "FILE|A,B"}});
  return own;
}

std::vector<std::string> ApplyOnnxFlags(const OnnxFlags& flags, v1::ModelInfo& info) {
  std::vector<std::string> assumed;
  const v1::Shape& input = info.graph().input();
  const int64_t side = std::min(input.height(), input.width());
  const bool is_described = info.has_preprocessing();
  v1::Preprocessing& preprocessing = *info.mutable_preprocessing();
  SetNormalization(flags, input.channels(), preprocessing, assumed);
  if (flags.resize > 0) {
    if (flags.resize < side) {
      throw InputError("--resize is {}, but must be at least the {} of the network's input.", flags.resize, side);
    }
    preprocessing.set_resize(flags.resize);
  } else if (!is_described || flags.image_size > 0) {
    preprocessing.set_resize(flags.stretch ? side : std::llround(static_cast<double>(side) * 8 / 7));
    assumed.push_back(fmt::format("--resize {}", preprocessing.resize()));
  }
  if (!is_described || flags.stretch) preprocessing.set_keep_aspect(!flags.stretch);

  const int64_t outputs = CountElements(InferShapes(info.graph()).back());
  if (!flags.classes.empty()) {
    const std::vector<std::string> names = ReadClassList(flags.classes, outputs);
    info.mutable_classes()->Assign(names.begin(), names.end());
  } else if (info.classes().empty()) {
    for (int64_t output = 0; output < outputs; ++output) info.add_classes(std::to_string(output));
    assumed.push_back(fmt::format("--classes {}{}", outputs > 2 ? "0,...," : "0,", outputs - 1));
  }
  return assumed;
}

}  // namespace ttq
