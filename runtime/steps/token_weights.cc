#include "runtime/steps/token_weights.h"

#include <algorithm>
#include <bit>

#include "runtime/steps/levels.h"

namespace ttq::runtime {
namespace {

// Levels give the smaller of a filter's two sizes two codes, so they leave no room for a further value.
bool FitsTwoBits(const Layer& layer) {
  const Filters& filters = layer.filters;
  if (!filters.IsQuantized() || filters.Codebook(0).size() > 4) return false;
  for (int64_t filter = 0; filter < filters.size() && layer.rounds_tokens; ++filter) {
    const std::span<const float> codebook = filters.Codebook(filter);
    if (std::ranges::count_if(codebook, [](float value) { return value > 0; }) > 1 ||
        std::ranges::count_if(codebook, [](float value) { return value < 0; }) > 1) {
      return false;
    }
  }
  return true;
}

int64_t TokenLength(const Layer& layer) {
  return RoundUp(layer.filters.inputs(), layer.rounds_tokens ? kSegmentInputs : 1);
}

std::array<float, 4> DistinctLevels(std::span<const float> levels) {
  const auto ends = std::ranges::minmax(levels);
  float between = 0;
  for (const float level : levels) between = level != 0 && level != ends.min && level != ends.max ? level : between;
  return {0, ends.min, ends.max, between};
}

}  // namespace

TokenWeights::TokenWeights(const Layer& layer, const TokenKernels& kernels)
    : kernels_(kernels),
      has_levels_(layer.rounds_tokens),
      is_packed_(FitsTwoBits(layer)),
      blocks_(RoundUp(layer.filters.size(), kBlockFilters) / kBlockFilters),
      length_(TokenLength(layer)),
      words_(RoundUp(length_, kWordInputs) / kWordInputs),
      parts_(has_levels_ ? RoundUp(length_, kPartInputs) / kPartInputs : 0),
      scale_(blocks_ * kBlockFilters),
      shift_(scale_.size()) {
  if (has_levels_) {
    level_sums_.resize(blocks_ * parts_);
    run_ends_.resize(blocks_ * parts_);
    segment_offsets_.resize(length_ / kSegmentInputs);
    for (int i = 0; i < std::ssize(segment_offsets_); ++i) segment_offsets_[i] = i * int{kSegmentInputs};
  }
  if (is_packed_) {
    tables_.resize(blocks_);
    codes_.resize(blocks_ * words_);
  } else if (has_levels_) {
    levels_.resize(scale_.size() * length_);
  } else {
    floats_.resize(scale_.size() * length_);
  }
  std::ranges::copy(layer.scale, scale_.begin());
  std::ranges::copy(layer.shift, shift_.begin());
  for (int64_t block = 0; block < blocks_; ++block) AddBlock(layer, block);
}

double TokenWeights::KeptBytes(const Layer& layer) {
  const double unpacked = layer.rounds_tokens ? 1 : sizeof(float);
  const auto length = static_cast<double>(RoundUp(TokenLength(layer), kWordInputs));
  // The sums of levels and the ends of runs take under three bytes for each part.
  const double filter = (length * ((FitsTwoBits(layer) ? 0.25 : unpacked) + (3.0 / kPartInputs))) + 32;
  return (static_cast<double>(RoundUp(layer.filters.size(), kBlockFilters)) * filter) + length;
}

double TokenWeights::PassingBytes(const Layer& layer) {
  return static_cast<double>(RoundUp(TokenLength(layer), kPartInputs)) * (kBlockFilters + 1) * sizeof(float);
}

void TokenWeights::AddBlock(const Layer& layer, int64_t block) {
  const int64_t first = block * kBlockFilters;
  std::vector<int8_t> levels(has_levels_ ? kBlockFilters * length_ : 0);
  std::vector<float> weights;
  for (int64_t filter = first; filter < std::min(first + kBlockFilters, layer.filters.size()); ++filter) {
    const int64_t lane = filter - first;
    layer.filters.Read(filter, weights);
    if (has_levels_) {
      scale_[filter] *= RoundToLevelsForTokens(weights);
      for (size_t i = 0; i < weights.size(); ++i) {
        const auto level = static_cast<int8_t>(weights[i]);
        levels[(i / 4 * 4 * kBlockFilters) + (4 * lane) + (i % 4)] = level;
        int16_t& sum = level_sums_[(block * parts_) + (i / kPartInputs)][lane];
        sum = static_cast<int16_t>(sum + level);
      }
      if (is_packed_) Pack(filter, weights, DistinctLevels(weights));
    } else if (is_packed_) {
      std::array<float, 4> values{};
      std::ranges::copy(layer.filters.Codebook(filter), values.begin());
      Pack(filter, weights, values);
    } else {
      for (size_t i = 0; i < weights.size(); ++i) floats_[(first * length_) + (i * kBlockFilters) + lane] = weights[i];
    }
  }
  if (!has_levels_) return;
  for (int64_t part = 0; part < parts_; ++part) {
    const int64_t inputs = std::min(kPartInputs, length_ - (part * kPartInputs));
    run_ends_[(block * parts_) + part] =
        PlanRunsFromZero(std::span(levels).subspan(part * kPartInputs * kBlockFilters, inputs * kBlockFilters));
  }
  if (!is_packed_) std::ranges::copy(levels, &levels_[first * length_]);
}

void TokenWeights::Pack(int64_t filter, std::span<const float> weights, const std::array<float, 4>& values) {
  const int64_t block = filter / kBlockFilters;
  const int64_t lane = filter % kBlockFilters;
  for (int code = 0; code < 4; ++code) {
    tables_[block][code][lane] = has_levels_ ? static_cast<uint8_t>(static_cast<int8_t>(values[code])) * 0x01010101U
                                             : std::bit_cast<uint32_t>(values[code]);
  }
  for (size_t first = 0; first < weights.size(); first += kWordInputs) {
    uint32_t word = 0;
    for (size_t i = 0; i < std::min<size_t>(kWordInputs, weights.size() - first); ++i) {
      // Without branches, which the weights would make unpredictable.
      uint32_t code = 0;
      for (uint32_t other = 1; other < 4; ++other) {
        code = std::max(code, weights[first + i] == values[other] ? other : 0);
      }
      word |= code << ((8 * (i % 4)) + (2 * (i / 4)));
    }
    codes_[(block * words_) + (first / kWordInputs)][lane] = word;
  }
}

TokenWeights::Room TokenWeights::NewRoom() const {
  const int64_t weights = is_packed_ ? words_ * kWordInputs * kBlockFilters : 0;
  return {.weights = Aligned<float>(has_levels_ ? weights / 4 : weights),
          .runs = std::vector<Run>(segment_offsets_.size()),
          .parts = std::vector<Block>(parts_),
          .level_sums = Aligned<float>(parts_ * kBlockFilters)};
}

void TokenWeights::Open(int64_t block, Room& room, Product& product) const {
  const int64_t first = block * kBlockFilters;
  product.inputs = length_;
  product.scale = &scale_[first];
  product.shift = &shift_[first];
  if (is_packed_) {
    const auto unpack = has_levels_ ? kernels_.unpack_levels : kernels_.unpack_floats;
    unpack(tables_[block], &codes_[block * words_], words_, room.weights.data());
    product.weights = room.weights.data();
  } else {
    product.weights = has_levels_ ? static_cast<const void*>(&levels_[first * length_]) : &floats_[first * length_];
  }
  if (!has_levels_) return;
  OpenParts(block, room);
  room.levels = {.blocks = room.parts.data(),
                 .last_block = parts_,
                 .segment_offsets = segment_offsets_.data(),
                 .runs = room.runs.data(),
                 .weights = product.weights};
  product.levels = &room.levels;
  product.level_sums = room.level_sums.data();
}

void TokenWeights::OpenParts(int64_t block, Room& room) const {
  for (int64_t index = 0; index < parts_; ++index) {
    std::ranges::copy(level_sums_[(block * parts_) + index], &room.level_sums[index * kBlockFilters]);
    Block& part = room.parts[index];
    part.first_run = part.first_segment = index * kPartSegments;
    part.segments = std::min(kPartSegments, std::ssize(segment_offsets_) - part.first_segment);
    part.runs = 0;
    for (unsigned ends = run_ends_[(block * parts_) + index]; ends != 0; ++part.runs) {
      const int segments = std::countr_zero(ends) + 1;
      room.runs[part.first_run + part.runs].segments = segments;
      ends >>= segments;
    }
  }
}

}  // namespace ttq::runtime
