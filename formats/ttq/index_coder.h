#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Packs codebook indices to their entropy with rANS. docs/reference/formats.md gives the decoder.
namespace ttq {

// Each index's share, in 32768ths. An index that occurs gets at least 1. `indices` must not be empty.
std::vector<uint32_t> MeasureFrequencies(std::span<const uint8_t> indices, int levels);

std::string EncodeIndices(std::span<const uint8_t> indices, std::span<const uint32_t> frequencies);

// Throws InputError unless `bytes` holds exactly `count` indices.
std::vector<uint8_t> DecodeIndices(std::string_view bytes, int64_t count, std::span<const uint32_t> frequencies);

}  // namespace ttq
