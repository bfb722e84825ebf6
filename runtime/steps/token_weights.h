#pragma once

#include "runtime/kernels/kernels.h"
#include "runtime/passes/layers.h"
#include "runtime/tensor.h"

namespace ttq::runtime {

// The filters of a layer on tokens, as floats or as levels. Where each filter has four values at most, they take two
// bits a weight, and are unpacked block by block when they are needed.
class TokenWeights {
 public:
  // Where one thread unpacks a block, which is small enough to stay in the cache while it meets many tokens.
  struct Room {
    Aligned<float> weights;
    std::vector<Run> runs;
    std::vector<Block> parts;
    Aligned<float> level_sums;
    Convolution levels{};
  };

  // Takes levels if the layer rounds its tokens.
  TokenWeights(const Layer& layer, const TokenKernels& kernels);

  // At most what it keeps for the layer, and what it needs besides to be made or for a Room.
  static double KeptBytes(const Layer& layer);
  static double PassingBytes(const Layer& layer);

  int64_t blocks() const { return blocks_; }
  // The elements that the kernels read of each token. Bytes beyond its channels must be 0.
  int64_t length() const { return length_; }
  // In which a token is rounded. There are none for floats.
  int64_t parts() const { return parts_; }

  Room NewRoom() const;
  // Sets all that `product` says about the filters. That is valid until `room` is used again.
  void Open(int64_t block, Room& room, Product& product) const;

 private:
  void AddBlock(const Layer& layer, int64_t block);
  void OpenParts(int64_t block, Room& room) const;
  // `weights` are floats or levels, and `values` has all that occur among them.
  void Pack(int64_t filter, std::span<const float> weights, const std::array<float, 4>& values);

  const TokenKernels& kernels_;
  bool has_levels_;
  bool is_packed_;
  int64_t blocks_;
  int64_t length_;
  // Of each filter.
  int64_t words_;
  int64_t parts_;
  Aligned<float> scale_;
  Aligned<float> shift_;
  // If packed.
  Aligned<CodeTable> tables_;
  Aligned<CodeWords> codes_;
  // If not.
  Aligned<float> floats_;
  Aligned<int8_t> levels_;
  // With levels. The first two are by block and part.
  std::vector<std::array<int16_t, kBlockFilters>> level_sums_;
  std::vector<uint8_t> run_ends_;
  std::vector<int32_t> segment_offsets_;
};

}  // namespace ttq::runtime
