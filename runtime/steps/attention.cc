#include <algorithm>
#include <limits>

#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

// The scores of so many queries are held at once.
constexpr int64_t kChunkQueries = 24;

// Both of a head's products run as layers on tokens: the keys are the filters of the first, and the values' channels
// those of the second.
class Attention {
 public:
  Attention(const Layer& layer, std::span<const Tensor> tensors, const TokenKernels& kernels)
      : queries_(tensors[layer.node.inputs(0)]),
        keys_(tensors[layer.node.inputs(layer.node.inputs_size() / 2)]),
        values_(tensors[layer.node.inputs(layer.node.inputs_size() - 1)]),
        output_(tensors[layer.output]),
        kernels_(kernels),
        heads_(layer.node.attention().heads()),
        first_key_(layer.node.inputs_size() == 1 ? output_.channels : 0),
        key_size_((first_key_ > 0 ? output_.channels : keys_.channels) / heads_),
        value_size_(output_.channels / heads_),
        key_count_(keys_.height * keys_.width),
        scores_length_(RoundUp(key_count_, kBlockFilters)),
        result_length_(RoundUp(value_size_, kBlockFilters)),
        scale_(layer.node.attention().scale()),
        low_(layer.low),
        high_(layer.high) {}

  double RoomBytes() const {
    const auto scores = static_cast<double>(scores_length_);
    return sizeof(float) * ((scores * static_cast<double>(key_size_ + result_length_ + kChunkQueries)) +
                            static_cast<double>(kChunkQueries * result_length_));
  }

  // Threads split the pairs of a head and a query.
  void operator()(Memory& memory, Share share) const {
    const int64_t count = output_.height * output_.width;
    const int64_t end = share.End(heads_ * count);
    Room room{.keys = Aligned<float>(scores_length_ * key_size_),
              .values = Aligned<float>(result_length_ * key_count_),
              .scores = Aligned<float>(kChunkQueries * scores_length_),
              .results = Aligned<float>(kChunkQueries * result_length_)};
    for (int64_t pair = share.Begin(heads_ * count); pair < end;) {
      const int64_t head = pair / count;
      Gather(memory, head, room);
      for (const int64_t last = std::min(end, (head + 1) * count); pair < last;) {
        const int64_t queries = std::min(kChunkQueries, last - pair);
        Score(memory, head, pair % count, queries, room);
        Mix(memory, head, pair % count, queries, room);
        pair += queries;
      }
    }
  }

 private:
  struct Room {
    // One head's, as blocks of filters.
    Aligned<float> keys;
    Aligned<float> values;
    // For each query of a chunk.
    Aligned<float> scores;
    Aligned<float> results;
  };

  void Gather(Memory& memory, int64_t head, Room& room) const {
    for (int64_t token = 0; token < key_count_; ++token) {
      const int64_t y = token / keys_.width;
      const int64_t x = token % keys_.width;
      const float* key = keys_.Floats(memory, y, x) + first_key_ + (head * key_size_);
      float* filter = &room.keys[(token / kBlockFilters * kBlockFilters * key_size_) + (token % kBlockFilters)];
      for (int64_t i = 0; i < key_size_; ++i) filter[i * kBlockFilters] = key[i];
      const float* value = values_.Floats(memory, y, x) + (2 * first_key_) + (head * value_size_);
      for (int64_t i = 0; i < value_size_; i += kBlockFilters) {
        std::copy_n(value + i, std::min(kBlockFilters, value_size_ - i),
                    &room.values[(i * key_count_) + (token * kBlockFilters)]);
      }
    }
  }

  // `filters` has a block after the other, and `product.output` is that of the first.
  void MultiplyAll(Product product, std::span<const float> filters, float scale) const {
    std::array<float, kBlockFilters> scales{};
    const std::array<float, kBlockFilters> shifts{};
    scales.fill(scale);
    product.scale = scales.data();
    product.shift = shifts.data();
    for (size_t first = 0; first < filters.size(); first += product.inputs * kBlockFilters) {
      product.weights = &filters[first];
      kernels_.multiply_floats(product);
      product.output += kBlockFilters;
    }
  }

  void Score(Memory& memory, int64_t head, int64_t first, int64_t queries, Room& room) const {
    constexpr float kInfinity = std::numeric_limits<float>::infinity();
    std::array<Place, kChunkQueries> places{};
    for (int64_t i = 0; i < queries; ++i) {
      const int64_t query = queries_.Offset((first + i) / queries_.width, (first + i) % queries_.width);
      places[i] = {.input = static_cast<int32_t>(query), .output = static_cast<int32_t>(i * scores_length_)};
    }
    MultiplyAll({.places = places.data(),
                 .tokens = queries,
                 .inputs = key_size_,
                 .input = &memory.floats[queries_.start + (head * key_size_)],
                 .output = room.scores.data(),
                 .low = -kInfinity,
                 .high = kInfinity},
                room.keys, scale_);
    for (int64_t i = 0; i < queries; ++i) {
      float* scores = &room.scores[i * scores_length_];
      std::fill(scores + key_count_, scores + scores_length_, -kInfinity);
      kernels_.softmax(scores, scores_length_);
    }
  }

  void Mix(Memory& memory, int64_t head, int64_t first, int64_t queries, Room& room) const {
    std::array<Place, kChunkQueries> places{};
    for (int64_t i = 0; i < queries; ++i) {
      places[i] = {.input = static_cast<int32_t>(i * scores_length_),
                   .output = static_cast<int32_t>(i * result_length_)};
    }
    MultiplyAll({.places = places.data(),
                 .tokens = queries,
                 .inputs = key_count_,
                 .input = room.scores.data(),
                 .output = room.results.data(),
                 .low = low_,
                 .high = high_},
                room.values, 1);
    for (int64_t i = 0; i < queries; ++i) {
      output_.Store(memory, (first + i) / output_.width, (first + i) % output_.width,
                    std::span(room.results).subspan(i * result_length_, value_size_), head * value_size_);
    }
  }

  const Tensor& queries_;
  const Tensor& keys_;
  const Tensor& values_;
  const Tensor& output_;
  const TokenKernels& kernels_;
  int64_t heads_;
  // Where one input has all three, the channel at which the keys begin. The values begin at twice that.
  int64_t first_key_;
  int64_t key_size_;
  int64_t value_size_;
  int64_t key_count_;
  int64_t scores_length_;
  int64_t result_length_;
  float scale_;
  float low_;
  float high_;
};

}  // namespace

bool CanAttend(const Layer& layer, std::span<const Tensor> tensors) {
  const auto is_small = [&](int value) {
    // Kernels count elements in 32 bits.
    const Tensor& tensor = tensors[value];
    return std::max(tensor.height * tensor.width, tensor.channels) < (INT32_MAX / kChunkQueries) - kBlockFilters;
  };
  return layer.node.has_attention() && std::ranges::all_of(layer.node.inputs(), is_small);
}

Step AttentionStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels) {
  return Attention(layer, tensors, kernels.tokens);
}

Need AttentionNeed(const Layer& layer, std::span<const Tensor> tensors) {
  return {.passing = Attention(layer, tensors, kNoKernels.tokens).RoomBytes()};
}

}  // namespace ttq::runtime
