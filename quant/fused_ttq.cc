#include "quant/fused_ttq.h"

#include <ATen/ops/from_blob.h>
#include <ATen/ops/zeros.h>

#include "quant/cut.h"
#include "quant/kernels/run.h"

namespace ttq {
namespace {

constexpr int64_t kChunkSize = 4096;

struct Tables {
  std::vector<ops::Layer> layers;
  std::vector<ops::Chunk> chunks;
  std::vector<ops::Codebook> codebooks;

  void Add(const FusedTtq::Layer& layer, int64_t origin) {
    const int64_t count = layer.latent.numel();
    layers.push_back({.zeros = layer.spec.has_threshold() ? ops::kByShareOfLargest : CountZeros(layer.spec, count),
                      .share = static_cast<float>(layer.spec.threshold()),
                      .first_chunk = std::ssize(chunks)});
    const int64_t rows = layer.scales.numel() / 2;
    for (int64_t row = 0; row < rows; ++row) {
      const int64_t first_chunk = std::ssize(chunks);
      const int64_t end = layer.latent.storage_offset() - origin + ((row + 1) * (count / rows));
      for (int64_t begin = end - (count / rows); begin < end; begin += kChunkSize) {
        chunks.push_back({.begin = begin,
                          .end = std::min(begin + kChunkSize, end),
                          .scales = layer.scales.storage_offset() - origin + (2 * row),
                          .layer = std::ssize(layers) - 1});
      }
      codebooks.push_back({.first_chunk = first_chunk, .end_chunk = std::ssize(chunks)});
    }
  }
};

}  // namespace

template <typename Item>
Item* FusedTtq::Place(std::vector<Item> items) {
  const at::Tensor bytes = at::from_blob(items.data(), {static_cast<int64_t>(items.size() * sizeof(Item))}, at::kByte);
  memory_.push_back(bytes.to(values_.device(), at::kByte, /*non_blocking=*/false, /*copy=*/true));
  return static_cast<Item*>(memory_.back().data_ptr());
}

std::unique_ptr<Quantizer> FusedTtq::Reference(const Layer& layer) {
  v1::QuantSpec spec = layer.spec;
  spec.set_method(v1::METHOD_TTQ);
  return MakeQuantizer(spec);
}

FusedTtq::FusedTtq(const at::Tensor& values, std::span<const Layer> layers, int64_t lanes)
    : values_(values), weights_(values.new_zeros(values.sizes())), layers_(std::ssize(layers)) {
  if (lanes == 0) lanes = values.is_cuda() ? kLanesOnGpu : 1;
  Tables tables;
  for (const Layer& layer : layers) tables.Add(layer, values.storage_offset());
  chunks_ = std::ssize(tables.chunks);
  codebooks_ = std::ssize(tables.codebooks);
  if (std::ranges::any_of(tables.layers, [](const ops::Layer& layer) { return layer.zeros > 0; })) {
    rounds_ = ops::kRounds;
  }

  const auto searches = static_cast<int64_t>(layers_ * sizeof(ops::Search) / sizeof(uint32_t));
  const int64_t counts = rounds_ == 1 ? 0 : layers_ * ops::kRounds * ops::kBins;
  tallies_ = at::zeros({searches + counts + chunks_}, values.options().dtype(at::kInt));
  auto* tallies = static_cast<uint32_t*>(tallies_.data_ptr());
  buffers_ = {.lanes = lanes,
              .layers = Place(tables.layers),
              .chunks = Place(tables.chunks),
              .codebooks = Place(tables.codebooks),
              .searches = static_cast<ops::Search*>(tallies_.data_ptr()),
              .counts = tallies + searches,
              .ties = tallies + searches + counts,
              .lane_sums = Place(std::vector<float>(2 * chunks_ * lanes)),
              .chunk_sums = Place(std::vector<double>(2 * chunks_)),
              .values = values.const_data_ptr<float>(),
              .weights = weights_.data_ptr<float>(),
              .indices = Place(std::vector<uint8_t>(values.numel()))};
}

const at::Tensor& FusedTtq::Quantize() const {
  const c10::Device device = values_.device();
  tallies_.zero_();
  for (int round = 0; round < rounds_; ++round) {
    ops::Run(device, ops::Count{.all = buffers_, .round = round}, chunks_ * buffers_.lanes);
    ops::Run(device, ops::Pick{.all = buffers_, .round = round}, layers_);
  }
  ops::Run(device, ops::Ternarize{buffers_}, chunks_ * buffers_.lanes);
  if (rounds_ > 1) ops::Run(device, ops::BreakTies{buffers_}, chunks_);
  return weights_;
}

void FusedTtq::Backward(const at::Tensor& gradients) const {
  ops::Buffers all = buffers_;
  all.gradients = gradients.data_ptr<float>();
  ops::Run(values_.device(), ops::Backward{all}, chunks_ * all.lanes);
  ops::Run(values_.device(), ops::SumLanes{all}, 2 * chunks_);
  ops::Run(values_.device(), ops::SumChunks{all}, 2 * codebooks_);
}

}  // namespace ttq
