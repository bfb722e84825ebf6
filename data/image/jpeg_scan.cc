#include "data/image/jpeg_scan.h"

#include <endian.h>

#include <algorithm>
#include <cstring>

namespace ttq {
namespace {

constexpr int kEndOfBlock = 64;
// More than a unit can take, which is 10 blocks of 64 codes of 31 bits. So the end is checked only once a unit.
constexpr size_t kSlackBytes = 4096;

// Each coefficient's place in its block. The places after the 64th take a run of zeros that overshoots.
constexpr std::array<uint8_t, 64 + 16> kZigzag = [] {
  std::array<uint8_t, 64 + 16> places{};
  int count = 0;
  for (int diagonal = 0; diagonal < 15; ++diagonal) {
    for (int i = std::max(0, diagonal - 7); i <= std::min(diagonal, 7); ++i) {
      const int row = diagonal % 2 == 1 ? i : diagonal - i;
      places[count++] = (8 * row) + diagonal - row;
    }
  }
  return places;
}();

}  // namespace

JpegScan::Code JpegScan::Codes::For(int length, int symbol) {
  const int zeros = symbol >> 4;
  const int value_bits = symbol & 15;
  // Sixteen zeros are read as fifteen and a value without bits.
  return {.length = static_cast<uint8_t>(length + value_bits),
          .zeros = static_cast<uint8_t>(value_bits == 0 && zeros != 15 ? kEndOfBlock : zeros),
          .value_mask = static_cast<uint16_t>((1 << value_bits) - 1)};
}

JpegScan::Codes::Codes(const Table& table) : table(table) {
  Code* place = lookup.data();
  const uint8_t* symbol = table.symbols.data();
  for (int length = 1; length <= kLookupBits; ++length) {
    for (int left = table.counts[length - 1]; left > 0; --left) {
      place = std::fill_n(place, 1 << (kLookupBits - length), For(length, *symbol++));
    }
  }
}

[[gnu::noinline]] JpegScan::Code JpegScan::Codes::Search(uint64_t bits) const {
  uint64_t first_code = 0;
  size_t first_symbol = 0;
  for (int length = 1; length <= 16; ++length) {
    const uint64_t place = (bits >> (64 - length)) - first_code;
    const uint64_t count = table.counts[length - 1];
    if (place < count) return For(length, table.symbols[first_symbol + place]);
    first_code = 2 * (first_code + count);
    first_symbol += count;
  }
  throw Irregular();
}

// Leaves 56 bits or more. Those below `count` are right too, so it does no harm to set them again.
[[gnu::always_inline]] inline void JpegScan::Reader::Refill() {
  uint64_t word = 0;
  std::memcpy(&word, next, sizeof word);
  bits |= be64toh(word) >> count;
  next += (63 - count) / 8;
  count |= 56;
}

// The last code has left enough bits to look this one up, so the lookup need not wait for the refill.
[[gnu::always_inline]] inline JpegScan::Code JpegScan::Reader::Take(const Codes& codes, int& value) {
  Code code = codes.lookup[bits >> (64 - kLookupBits)];
  Refill();
  if (code.length == 0) [[unlikely]] {
    code = codes.Search(bits);
  }
  const int mask = code.value_mask;
  const int raw = static_cast<int>(bits >> (64 - code.length)) & mask;
  // The lower half of the range stands for negative values.
  value = raw - (mask & (((2 * raw) - mask) >> 31));
  bits <<= code.length;
  count -= code.length;
  return code;
}

template <bool kStores>
[[gnu::always_inline]] inline void JpegScan::Reader::TakeBlock(Channel& channel, [[maybe_unused]] int16_t* block) {
  int value = 0;
  Take(*channel.dc, value);
  channel.last_dc += value;
  if constexpr (kStores) block[0] = static_cast<int16_t>(channel.last_dc);
  const Codes& ac = *channel.ac;
  size_t place = 1;
  for (; place < 64; ++place) {
    const Code code = Take(ac, value);
    if (code.zeros == kEndOfBlock) break;
    place += code.zeros;
    if constexpr (kStores) block[kZigzag[place]] = static_cast<int16_t>(value);
  }
  if (place > 64 || std::abs(channel.last_dc) > INT16_MAX) throw Irregular();
}

JpegScan::JpegScan(std::string_view bytes, std::span<const Component> components, int64_t units,
                   int64_t restart_interval)
    : rest_(bytes),
      units_(units),
      restart_interval_(restart_interval > 0 ? restart_interval : units),
      interval_(bytes.size() + kSlackBytes) {
  // The channels point into it.
  codes_.reserve(2 * components.size());
  for (const Component& component : components) {
    channels_.push_back({.dc = CodesOf(component.dc), .ac = CodesOf(component.ac), .blocks = component.blocks});
  }
}

const JpegScan::Codes* JpegScan::CodesOf(const Table& table) {
  const auto known =
      std::ranges::find(codes_, table.counts.data(), [](const Codes& codes) { return codes.table.counts.data(); });
  return known == codes_.end() ? &codes_.emplace_back(table) : &*known;
}

void JpegScan::StartInterval() {
  if (units_done_ > 0) {
    const std::array marker = {'\xFF', static_cast<char>(0xD0 + (((units_done_ / restart_interval_) - 1) % 8))};
    if (!rest_.starts_with(std::string_view(marker.data(), marker.size()))) throw Irregular();
    rest_.remove_prefix(marker.size());
  }
  uint8_t* end = interval_.data();
  while (true) {
    const size_t plain = std::min(rest_.find('\xFF'), rest_.size());
    std::memcpy(end, rest_.data(), plain);
    end += plain;
    rest_.remove_prefix(plain);
    if (rest_.size() < 2 || rest_[1] != 0) break;
    *end++ = 0xFF;
    rest_.remove_prefix(2);
  }
  interval_bits_ = 8 * (end - interval_.data());
  interval_end_ += restart_interval_;
  reader_ = {.next = interval_.data()};
  reader_.Refill();
  for (Channel& channel : channels_) channel.last_dc = 0;
}

template <bool kStores>
void JpegScan::NextUnit(int16_t* const* blocks) {
  if (units_done_ == interval_end_) StartInterval();
  ++units_done_;
  // A copy stays in registers.
  Reader reader = reader_;
  for (Channel& channel : channels_) {
    for (int i = 0; i < channel.blocks; ++i) reader.TakeBlock<kStores>(channel, kStores ? *blocks++ : nullptr);
  }
  reader_ = reader;
  if ((8 * (reader.next - interval_.data())) - static_cast<int64_t>(reader.count) > interval_bits_) throw Irregular();
}

void JpegScan::ReadUnit(int16_t* const* blocks) { NextUnit<true>(blocks); }

void JpegScan::SkipUnit() { NextUnit<false>(nullptr); }

void JpegScan::SkipRest() {
  while (units_done_ < units_) SkipUnit();
}

}  // namespace ttq
