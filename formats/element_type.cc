#include "formats/element_type.h"

#include <array>
#include <bit>
#include <cstring>

#include "formats/ttq/half.h"

namespace ttq {
namespace {

template <typename T>
float Load(const char* bytes) {
  T value{};
  std::memcpy(&value, bytes, sizeof value);
  return static_cast<float>(value);
}

float LoadBfloat16(const char* bytes) {
  return std::bit_cast<float>(static_cast<uint32_t>(Load<uint16_t>(bytes)) << 16);
}

float LoadHalf(const char* bytes) { return FromHalf(static_cast<uint16_t>(Load<uint16_t>(bytes))); }

template <typename T>
constexpr ElementType Describe(std::string_view storage, std::string_view safetensors, int onnx) {
  return {.torch_storage = storage,
          .safetensors = safetensors,
          .onnx = onnx,
          .bytes = sizeof(T),
          .integer = std::is_integral_v<T>,
          .load = Load<T>};
}

constexpr auto kTypes = std::to_array<ElementType>({
    Describe<float>(".FloatStorage", "F32", 1),
    Describe<double>(".DoubleStorage", "F64", 11),
    {.torch_storage = ".HalfStorage", .safetensors = "F16", .onnx = 10, .bytes = 2, .load = LoadHalf},
    {.torch_storage = ".BFloat16Storage", .safetensors = "BF16", .onnx = 16, .bytes = 2, .load = LoadBfloat16},
    Describe<int64_t>(".LongStorage", "I64", 7),
    Describe<int32_t>(".IntStorage", "I32", 6),
    Describe<int16_t>(".ShortStorage", "I16", 5),
    Describe<int8_t>(".CharStorage", "I8", 3),
    Describe<uint8_t>(".ByteStorage", "U8", 2),
    Describe<uint8_t>(".BoolStorage", "BOOL", 9),
});

}  // namespace

std::vector<float> ElementType::LoadAll(std::string_view data) const {
  std::vector<float> values(data.size() / bytes);
  for (size_t i = 0; i < values.size(); ++i) values[i] = load(&data[i * bytes]);
  return values;
}

std::span<const ElementType> ElementTypes() { return kTypes; }

}  // namespace ttq
