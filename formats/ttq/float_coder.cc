#include "formats/ttq/float_coder.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "formats/ttq/half.h"

namespace ttq {
namespace {

// A smaller tensor would save next to nothing in 8 bits, and a shorter row would spend the saving on its step.
constexpr int64_t kLeastNumbersForInt8 = 4096;
constexpr int64_t kShortestRowForInt8 = 32;
constexpr float kMostSteps = 127;

// The mean error that a tensor may get, as a share of its mean magnitude. Normally distributed rows lose a hundredth in
// 8 bits, and half precision keeps within its bound unless numbers overflow or become subnormal.
constexpr double kInt8Tolerance = 1.0 / 16;
constexpr double kHalfTolerance = 0x1p-11;

int64_t CountRows(const TensorSpec& spec) {
  if (spec.role == TensorRole::kWeight) return spec.shape.front();
  return spec.role == TensorRole::kEmbedding ? CountElements(spec.shape) / spec.shape.back() : 1;
}

// Those below 32 bits that may be tried, the smallest first.
std::vector<v1::TensorEncoding> ShortEncodings(std::span<const float> values, const TensorSpec& spec, int float_bits) {
  std::vector<v1::TensorEncoding> encodings;
  if (!std::ranges::all_of(values, [](float value) { return std::isfinite(value); })) return encodings;
  const bool has_rows = spec.role == TensorRole::kWeight || spec.role == TensorRole::kEmbedding;
  if (float_bits <= 8 && has_rows &&
      std::ssize(values) >= std::max(kLeastNumbersForInt8, kShortestRowForInt8 * CountRows(spec))) {
    encodings.emplace_back().mutable_int8();
  }
  if (float_bits <= 16) encodings.emplace_back().mutable_float16();
  return encodings;
}

// Without its last 8 bits, a step's multiples are exact, so a rounded row gives the same step again.
float StepOf(std::span<const float> row) {
  float largest = 0;
  for (const float value : row) largest = std::max(largest, std::abs(value));
  const auto step = std::bit_cast<float>(std::bit_cast<uint32_t>(largest / kMostSteps) & 0xFFFFFF00U);
  return std::isnormal(step) ? step : 0;
}

std::string EncodeShort(std::span<const float> values, const TensorSpec& spec, const v1::TensorEncoding& encoding) {
  std::string bytes;
  if (encoding.has_float16()) {
    for (const float value : values) AppendNumber(bytes, ToHalf(value));
    return bytes;
  }
  std::vector<int8_t> counts;
  counts.reserve(values.size());
  const size_t row_size = values.size() / CountRows(spec);
  for (size_t start = 0; start < values.size(); start += row_size) {
    const std::span row = values.subspan(start, row_size);
    const float step = StepOf(row);
    AppendNumber(bytes, step);
    for (const float value : row) counts.push_back(static_cast<int8_t>(step == 0 ? 0 : std::nearbyint(value / step)));
  }
  return bytes.append(AsBytes(counts));
}

std::vector<float> DecodeShort(std::string_view bytes, const TensorSpec& spec, const v1::TensorEncoding& encoding) {
  ByteReader reader(bytes, spec.name);
  return DecodeFloats(reader, spec, encoding);
}

bool IsUnspoiled(std::span<const float> values, std::span<const float> rounded, TensorRole role, double tolerance) {
  double error = 0;
  double size = 0;
  for (size_t i = 0; i < values.size(); ++i) {
    const double own_error = std::abs(static_cast<double>(rounded[i]) - values[i]);
    // A gain scales a whole channel, so a small one matters as much as its large neighbours.
    if (role == TensorRole::kGain && own_error > tolerance * std::abs(values[i])) return false;
    error += own_error;
    size += std::abs(values[i]);
  }
  return error <= tolerance * size;
}

void RoundTensor(std::vector<float>& values, const TensorSpec& spec, int float_bits) {
  for (const v1::TensorEncoding& encoding : ShortEncodings(values, spec, float_bits)) {
    std::vector<float> rounded = DecodeShort(EncodeShort(values, spec, encoding), spec, encoding);
    if (IsUnspoiled(values, rounded, spec.role, encoding.has_int8() ? kInt8Tolerance : kHalfTolerance)) {
      values = std::move(rounded);
      return;
    }
  }
}

}  // namespace

bool RoundsFloats(const v1::Spec& spec) { return spec.quant().has_float_bits() && spec.quant().float_bits() < 32; }

Model RoundFloats(Model model) {
  if (!RoundsFloats(model.info.spec())) return model;
  const std::vector<TensorSpec> specs = ListTensors(model.info.graph());
  for (size_t i = 0; i < specs.size(); ++i) {
    ModelTensor& tensor = model.tensors[i];
    if (!tensor.IsQuantized()) RoundTensor(tensor.values, specs[i], model.info.spec().quant().float_bits());
  }
  return model;
}

std::string EncodeFloats(std::span<const float> values, const TensorSpec& spec, int float_bits,
                         v1::TensorEncoding& encoding) {
  for (const v1::TensorEncoding& shorter : ShortEncodings(values, spec, float_bits)) {
    std::string bytes = EncodeShort(values, spec, shorter);
    if (AsBytes(DecodeShort(bytes, spec, shorter)) != AsBytes(values)) continue;
    encoding = shorter;
    return bytes;
  }
  encoding.mutable_float32();
  return std::string(AsBytes(values));
}

std::vector<float> DecodeFloats(ByteReader& payload, const TensorSpec& spec, const v1::TensorEncoding& encoding) {
  const int64_t count = CountElements(spec.shape);
  if (encoding.has_float32()) return payload.Numbers<float>(count);
  if (encoding.has_float16()) {
    const std::vector<uint16_t> halves = payload.Numbers<uint16_t>(count);
    std::vector<float> values(count);
    std::ranges::transform(halves, values.begin(), FromHalf);
    return values;
  }
  if (!encoding.has_int8()) throw InputError("this version of ttq does not know the encoding of {}", spec.name);
  const std::vector<float> steps = payload.Numbers<float>(CountRows(spec));
  const std::vector<int8_t> counts = payload.Numbers<int8_t>(count);
  std::vector<float> values(counts.begin(), counts.end());
  for (size_t i = 0; i < values.size(); ++i) values[i] *= steps[i / (values.size() / steps.size())];
  return values;
}

}  // namespace ttq
