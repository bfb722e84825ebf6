#pragma once

#include <cmath>

#include "quant/kernels/any_device.h"
#include "quant/ternary.h"

// TTQ for all layers at once. The ops stand in the order in which they run.
namespace ttq::ops {

// A threshold for a fixed sparsity is found by counting: first the sizes' top bits, then the next among those that fit.
constexpr int kRounds = 3;
constexpr int kBitsInLaterRounds = 10;
constexpr int64_t kBins = 2048;
constexpr int64_t kByShareOfLargest = -1;

struct Layer {
  // How many weights become zero, or kByShareOfLargest.
  int64_t zeros;
  float share;
  int64_t first_chunk;
};

// Weights of one layer that have the same scales. Its numbers are positions in the flat buffers.
struct Chunk {
  int64_t begin;
  int64_t end;
  // Wp, which Wn follows.
  int64_t scales;
  int64_t layer;
};

// The chunks that share a Wp and a Wn.
struct Codebook {
  int64_t first_chunk;
  int64_t end_chunk;
};

// A layer's search for its threshold. It starts as zeros.
struct Search {
  // Of the largest size, or the top ones of the threshold.
  uint32_t bits;
  // So many sizes start with those bits, and so many of them become zero.
  uint32_t tied;
  uint32_t tied_zeros;
  float threshold;
};

struct Buffers {
  // So many items share a chunk, taking its weights in turn.
  int64_t lanes;
  const Layer* layers;
  const Chunk* chunks;
  const Codebook* codebooks;
  Search* searches;
  // [layer, round, bin], and for each chunk the sizes that equal the threshold. They start as zeros.
  uint32_t* counts;
  uint32_t* ties;
  // The gradients of Wp and Wn, as [chunk, lane, 2] and [chunk, 2].
  float* lane_sums;
  double* chunk_sums;
  // These four have the same layout.
  const float* values;
  float* weights;
  uint8_t* indices;
  float* gradients;
};

// An item is a chunk's lane.
struct Count {
  Buffers all;
  int round;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Chunk chunk = all.chunks[item / all.lanes];
    const int64_t first = chunk.begin + (item % all.lanes);
    const int64_t zeros = all.layers[chunk.layer].zeros;
    if (zeros == kByShareOfLargest && round == 0) {
      uint32_t largest = 0;
      for (int64_t i = first; i < chunk.end; i += all.lanes) {
        largest = SizeBits(all.values[i]) > largest ? SizeBits(all.values[i]) : largest;
      }
      RaiseTo(all.searches[chunk.layer].bits, largest);
    } else if (zeros > 0) {
      uint32_t* counts = all.counts + (((chunk.layer * kRounds) + round) * kBins);
      const uint32_t lowest = all.searches[chunk.layer].bits << kBitsInLaterRounds;
      const uint32_t bins = round == 0 ? kBins : 1U << kBitsInLaterRounds;
      const int shift = (kRounds - 1 - round) * kBitsInLaterRounds;
      for (int64_t i = first; i < chunk.end; i += all.lanes) {
        if (const uint32_t bin = (SizeBits(all.values[i]) >> shift) - lowest; bin < bins) Increment(counts[bin]);
      }
    }
  }
};

// An item is a layer.
struct Pick {
  Buffers all;
  int round;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Layer layer = all.layers[item];
    Search& search = all.searches[item];
    if (layer.zeros <= 0) {
      search.threshold = layer.zeros == 0 ? -1 : layer.share * FromBits(search.bits);
      return;
    }
    const uint32_t* counts = all.counts + (((item * kRounds) + round) * kBins);
    uint32_t rank = round == 0 ? static_cast<uint32_t>(layer.zeros) : search.tied_zeros;
    uint32_t bin = 0;
    while (rank > counts[bin]) rank -= counts[bin++];
    search.bits = (search.bits << kBitsInLaterRounds) + bin;
    search.tied = counts[bin];
    search.tied_zeros = rank;
    search.threshold = FromBits(search.bits);
  }
};

// An item is a chunk's lane. Weights are as good as random, so a branch on their sign would be slow.
struct Ternarize {
  Buffers all;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Buffers own = all;
    const Chunk chunk = own.chunks[item / own.lanes];
    const float threshold = own.searches[chunk.layer].threshold;
    const float wp = own.values[chunk.scales];
    const float wn = own.values[chunk.scales + 1];
    for (int64_t i = chunk.begin + (item % own.lanes); i < chunk.end; i += own.lanes) {
      const float latent = own.values[i];
      const int kept = static_cast<int>(!(fabsf(latent) <= threshold));
      const int negative = kept & static_cast<int>(latent < 0);
      own.weights[i] = (static_cast<float>(kept - negative) * wp) - (static_cast<float>(negative) * wn);
      own.indices[i] = kZero + kept - (2 * negative);
      if (fabsf(latent) == threshold) Increment(own.ties[item / own.lanes]);
    }
  }
};

// An item is a chunk. As BreakTies in cut.cc.
struct BreakTies {
  Buffers all;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Chunk chunk = all.chunks[item];
    const Search search = all.searches[chunk.layer];
    const uint64_t surplus = search.tied - search.tied_zeros;
    if (surplus == 0 || all.ties[item] == 0) return;
    uint64_t seen = 0;
    for (int64_t before = all.layers[chunk.layer].first_chunk; before < item; ++before) seen += all.ties[before];
    for (int64_t i = chunk.begin; i < chunk.end; ++i) {
      if (SizeBits(all.values[i]) != search.bits) continue;
      if (++seen * surplus % search.tied >= surplus) continue;
      const bool negative = copysignf(1, all.values[i]) < 0;
      all.weights[i] = negative ? -all.values[chunk.scales + 1] : all.values[chunk.scales];
      all.indices[i] = negative ? kNegative : kPositive;
    }
  }
};

// An item is a chunk's lane. Turns the weights' gradients into the latent ones: times Wn, 1 or Wp.
struct Backward {
  Buffers all;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Chunk chunk = all.chunks[item / all.lanes];
    const float wp = all.values[chunk.scales];
    const float wn = all.values[chunk.scales + 1];
    float by_wp = 0;
    float by_wn = 0;
    for (int64_t i = chunk.begin + (item % all.lanes); i < chunk.end; i += all.lanes) {
      const auto positive = static_cast<float>(all.indices[i] / kPositive);  // NOLINT(bugprone-integer-division)
      const auto zero = static_cast<float>(all.indices[i] & kZero);
      const float negative = 1 - zero - positive;
      by_wp += positive * all.gradients[i];
      // The weight is -Wn, hence the minus that the paper's equation lacks.
      by_wn -= negative * all.gradients[i];
      all.gradients[i] *= (positive * wp) + zero + (negative * wn);
    }
    all.lane_sums[2 * item] = by_wp;
    all.lane_sums[(2 * item) + 1] = by_wn;
  }
};

// An item is a chunk's Wp or Wn.
struct SumLanes {
  Buffers all;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const float* first = all.lane_sums + (item / 2 * 2 * all.lanes) + (item % 2);
    double sum = 0;
    for (int64_t lane = 0; lane < all.lanes; ++lane) sum += first[2 * lane];
    all.chunk_sums[item] = sum;
  }
};

// An item is a codebook's Wp or Wn.
struct SumChunks {
  Buffers all;

  TTQ_ANY_DEVICE void operator()(int64_t item) const {
    const Codebook codebook = all.codebooks[item / 2];
    double sum = 0;
    for (int64_t chunk = codebook.first_chunk; chunk < codebook.end_chunk; ++chunk) {
      sum += all.chunk_sums[(2 * chunk) + (item % 2)];
    }
    all.gradients[all.chunks[codebook.first_chunk].scales + (item % 2)] = static_cast<float>(sum);
  }
};

}  // namespace ttq::ops
