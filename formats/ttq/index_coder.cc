#include "formats/ttq/index_coder.h"

#include <algorithm>
#include <numeric>

#include "base/bytes.h"
#include "base/error.h"

namespace ttq {
namespace {

constexpr int kFrequencyBits = 15;
constexpr uint32_t kTotal = 1U << kFrequencyBits;
constexpr uint32_t kLowestState = 1U << 23;

std::vector<uint32_t> Starts(std::span<const uint32_t> frequencies) {
  std::vector<uint32_t> starts(frequencies.size());
  std::exclusive_scan(frequencies.begin(), frequencies.end(), starts.begin(), 0U);
  return starts;
}

}  // namespace

std::vector<uint32_t> MeasureFrequencies(std::span<const uint8_t> indices, int levels) {
  std::vector<uint64_t> counts(levels);
  for (const uint8_t index : indices) ++counts.at(index);
  std::vector<uint32_t> frequencies;
  frequencies.reserve(levels);
  // One is set aside for each level, so that rounding up the rare ones cannot exceed the total.
  for (const uint64_t count : counts) {
    frequencies.push_back(count == 0 ? 0 : 1 + (count * (kTotal - levels) / indices.size()));
  }
  const uint32_t left = kTotal - std::reduce(frequencies.begin(), frequencies.end());
  *std::ranges::max_element(frequencies) += left;
  return frequencies;
}

std::string EncodeIndices(std::span<const uint8_t> indices, std::span<const uint32_t> frequencies) {
  const std::vector<uint32_t> starts = Starts(frequencies);
  std::string reversed;
  uint32_t state = kLowestState;
  // rANS is a stack: what is encoded last is decoded first.
  for (size_t i = indices.size(); i-- > 0;) {
    const uint32_t frequency = frequencies[indices[i]];
    for (; state >= (kLowestState >> kFrequencyBits << 8) * frequency; state >>= 8) {
      reversed += static_cast<char>(state);
    }
    state = (state / frequency << kFrequencyBits) + (state % frequency) + starts[indices[i]];
  }
  std::string bytes;
  AppendNumber(bytes, state);
  bytes.append(reversed.rbegin(), reversed.rend());
  return bytes;
}

std::vector<uint8_t> DecodeIndices(std::string_view bytes, int64_t count, std::span<const uint32_t> frequencies) {
  if (frequencies.size() > 256 || std::accumulate(frequencies.begin(), frequencies.end(), uint64_t{0}) != kTotal) {
    throw InputError("a codebook's frequencies do not add up");
  }
  const std::vector<uint32_t> starts = Starts(frequencies);
  std::vector<uint8_t> index_of_slot;
  for (size_t index = 0; index < frequencies.size(); ++index) {
    index_of_slot.insert(index_of_slot.end(), frequencies[index], static_cast<uint8_t>(index));
  }
  ByteReader reader(bytes, "a layer's list of indices");
  auto state = reader.Number<uint32_t>();
  std::vector<uint8_t> indices;
  // A file must not get memory merely by declaring a size.
  indices.reserve(std::min(count, 64 * std::ssize(bytes)));
  for (int64_t i = 0; i < count; ++i) {
    const uint32_t slot = state % kTotal;
    const uint8_t index = index_of_slot[slot];
    indices.push_back(index);
    state = (frequencies[index] * (state >> kFrequencyBits)) + slot - starts[index];
    while (state < kLowestState) state = state << 8 | reader.Number<uint8_t>();
  }
  if (state != kLowestState || !reader.rest().empty()) {
    throw InputError("a layer's indices do not end where they should");
  }
  return indices;
}

}  // namespace ttq
