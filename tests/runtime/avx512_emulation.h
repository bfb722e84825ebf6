#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

// The AVX-512 instructions that the runtime uses, as loops, following Intel's descriptions of them.
// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the names are Intel's.

using __m128i = std::array<uint8_t, 16>;
using __m512i = std::array<uint8_t, 64>;
using __m512 [[gnu::vector_size(64)]] = float;
using Words = std::array<int32_t, 16>;

inline __m512i _mm512_cvtepu8_epi32(const __m128i& bytes) {
  Words words{};
  std::ranges::copy(bytes, words.begin());
  return __builtin_bit_cast(__m512i, words);
}

inline __m128i _mm512_cvtusepi32_epi8(const __m512i& vector) {
  const auto words = __builtin_bit_cast(Words, vector);
  __m128i bytes{};
  for (int i = 0; i < 16; ++i) bytes[i] = std::min<uint32_t>(words[i], 255);
  return bytes;
}

inline __m512i _mm512_cvtps_epi32(const __m512& numbers) {
  Words words{};
  for (int i = 0; i < 16; ++i) {
    words[i] = std::abs(numbers[i]) < 0x1p31F ? static_cast<int32_t>(std::nearbyint(numbers[i])) : INT32_MIN;
  }
  return __builtin_bit_cast(__m512i, words);
}

inline __m512 _mm512_permutevar_ps(const __m512& table, const __m512i& codes) {
  __m512 picked{};
  for (size_t i = 0; i < 16; ++i) picked[i] = table[(i / 4 * 4) + (codes[4 * i] & 3)];
  return picked;
}

inline __m512i _mm512_shuffle_epi8(const __m512i& table, const __m512i& codes) {
  __m512i picked{};
  for (int i = 0; i < 64; ++i) picked[i] = codes[i] >= 128 ? 0 : table[(i / 16 * 16) + (codes[i] & 15)];
  return picked;
}

inline __m512i _mm512_dpbusd_epi32(const __m512i& sums, const __m512i& unsigned_bytes, const __m512i& signed_bytes) {
  auto words = __builtin_bit_cast(Words, sums);
  for (int i = 0; i < 64; ++i) words[i / 4] += unsigned_bytes[i] * static_cast<int8_t>(signed_bytes[i]);
  return __builtin_bit_cast(__m512i, words);
}

// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)
