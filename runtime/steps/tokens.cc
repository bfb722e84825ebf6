#include <algorithm>
#include <memory>

#include "runtime/steps/steps.h"
#include "runtime/steps/token_weights.h"

namespace ttq::runtime {
namespace {

// Every instruction set's tile divides this.
constexpr int64_t kTileTokens = 24;
// Enough tokens to repay unpacking the filters, and few enough to stay in the cache while the blocks take turns.
constexpr int64_t kChunkTokens = 5 * kTileTokens;

class TokenLayer {
 public:
  TokenLayer(const Layer& layer, std::span<const Tensor> tensors, const TokenKernels& kernels)
      : input_(tensors[layer.node.inputs(0)]),
        output_(tensors[layer.output]),
        shortcut_(layer.shortcut ? &tensors[*layer.shortcut] : nullptr),
        kernels_(kernels),
        weights_(layer, kernels),
        rounds_(layer.rounds_tokens),
        low_(layer.low),
        high_(layer.high),
        gelu_(layer.gelu) {}

  void Run(Memory& memory, Share share) const {
    const int64_t tokens = output_.height * output_.width;
    // Threads that split the tokens each unpack all filters, and those that split the filters each round all tokens.
    const bool by_tokens = tokens >= 2 * kTileTokens * share.count || weights_.blocks() < share.count;
    const Share of_tokens = by_tokens ? share : Share();
    const int64_t begin = of_tokens.Begin(tokens);
    const int64_t end = of_tokens.End(tokens);
    if (begin == end) return;
    const int64_t chunks = RoundUp(end - begin, kChunkTokens) / kChunkTokens;
    const int64_t size = std::min(end - begin, RoundUp(RoundUp(end - begin, chunks) / chunks, kTileTokens));
    Chunk chunk{.room = weights_.NewRoom(),
                .bytes = Aligned<uint8_t>(rounds_ ? size * weights_.length() : 0),
                .ranges = std::vector<PartRange>(size * weights_.parts())};
    for (int64_t first = begin; first < end; first += size) {
      Gather(memory, first, std::min(size, end - first), chunk);
      Multiply(memory, by_tokens ? Share() : share, chunk);
    }
  }

 private:
  struct Chunk {
    TokenWeights::Room room;
    Aligned<uint8_t> bytes;
    std::vector<PartRange> ranges;
    int64_t tokens = 0;
    std::array<Place, kChunkTokens> places{};
  };

  void Gather(Memory& memory, int64_t first, int64_t count, Chunk& chunk) const {
    chunk.tokens = count;
    for (int64_t i = 0; i < count; ++i) {
      const int64_t y = (first + i) / output_.width;
      const int64_t x = (first + i) % output_.width;
      const int64_t input = rounds_ ? i * weights_.length() : input_.Offset(y, x);
      if (rounds_) {
        kernels_.round(input_.Floats(memory, y, x), input_.channels, &chunk.bytes[input],
                       &chunk.ranges[i * weights_.parts()]);
      }
      chunk.places[i] = {.input = static_cast<int32_t>(input),
                         .output = static_cast<int32_t>(output_.Offset(y, x)),
                         .shortcut = static_cast<int32_t>(shortcut_ == nullptr ? 0 : shortcut_->Offset(y, x))};
    }
  }

  void Multiply(Memory& memory, Share of_blocks, Chunk& chunk) const {
    const int64_t begin = of_blocks.Begin(weights_.blocks());
    const int64_t end = of_blocks.End(weights_.blocks());
    float* output = &memory.floats[output_.start];
    Product product{.places = chunk.places.data(),
                    .tokens = chunk.tokens,
                    .input = rounds_ ? chunk.bytes.data() : input_.Data(memory),
                    .low = low_,
                    .high = high_,
                    .ranges = chunk.ranges.data()};
    for (int64_t block = begin; block < end; ++block) {
      weights_.Open(block, chunk.room, product);
      product.output = output + (block * kBlockFilters);
      if (shortcut_ != nullptr) product.shortcut = &memory.floats[shortcut_->start + (block * kBlockFilters)];
      (rounds_ ? kernels_.multiply_bytes : kernels_.multiply_floats)(product);
    }
    if (!gelu_) return;
    const auto gelu = *gelu_ == v1::FUNCTION_GELU ? kernels_.gelu : kernels_.gelu_tanh;
    for (const Place& place : std::span(chunk.places).first(chunk.tokens)) {
      gelu(output + place.output + (begin * kBlockFilters), (end - begin) * kBlockFilters);
    }
  }

  const Tensor& input_;
  const Tensor& output_;
  const Tensor* shortcut_;
  const TokenKernels& kernels_;
  TokenWeights weights_;
  bool rounds_;
  float low_;
  float high_;
  std::optional<v1::Function> gelu_;
};

}  // namespace

Step TokensStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels) {
  return [made = std::make_shared<TokenLayer>(layer, tensors, kernels.tokens)](Memory& memory, Share share) {
    made->Run(memory, share);
  };
}

Need TokensNeed(const Layer& layer) {
  const int64_t parts = layer.rounds_tokens ? RoundUp(layer.filters.inputs(), kPartInputs) / kPartInputs : 0;
  const int64_t bytes = kChunkTokens * parts * (kPartInputs + int64_t{sizeof(PartRange)});
  return {.kept = TokenWeights::KeptBytes(layer),
          .passing = TokenWeights::PassingBytes(layer) + static_cast<double>(bytes)};
}

}  // namespace ttq::runtime
