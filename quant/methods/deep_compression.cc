#include <ATen/ops/_unique.h>
#include <ATen/ops/bucketize.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/linspace.h>
#include <ATen/ops/stack.h>

#include <utility>

#include "quant/cut.h"
#include "quant/ternary.h"

namespace ttq::methods::deep_compression {
namespace {

constexpr int kMostRounds = 100;

// `centers` are in rising order.
at::Tensor NearestCenter(const at::Tensor& values, const at::Tensor& centers) {
  return at::bucketize(values, centers.slice(0, 1).add(centers.slice(0, 0, -1)).div(2));
}

// Lloyd's rounds from evenly spaced centers, the start that keeps the rare large weights.
at::Tensor KMeans(const at::Tensor& values, int64_t clusters) {
  if (values.numel() == 0) return values.new_zeros({clusters});
  at::Tensor centers = at::linspace(values.min().item(), values.max().item(), clusters, values.options());
  for (int round = 0; round < kMostRounds; ++round) {
    const at::Tensor nearest = NearestCenter(values, centers);
    const at::Tensor counts = nearest.bincount({}, clusters);
    const at::Tensor means = nearest.bincount(values, clusters).div(counts.clamp_min(1)).where(counts.gt(0), centers);
    if (means.equal(centers)) break;
    centers = means;
  }
  return centers;
}

// Replaces each weight by its index, and returns the centers as scales.
at::Tensor Assign(const at::Tensor& weights, const at::Tensor& kept, const at::Tensor& centers) {
  const at::Tensor cluster = NearestCenter(weights.to(at::kDouble), centers);
  weights.copy_(cluster.add(cluster.gt(0)).masked_fill(kept.logical_not(), kZero));
  return centers.to(at::kFloat);
}

// Prunes and clusters once. From then on each latent weight is its index, and the scales are the clusters' values.
// Index 1 is the zero, as for the ternary methods, so that two clusters read as -Wn, 0 and Wp.
class DeepCompression : public Quantizer {
 public:
  explicit DeepCompression(v1::QuantSpec spec) : spec_(std::move(spec)) {}

  QuantizerTraits traits() const override { return {.trains_latent = false, .trains_scales = true}; }

  bool CanGoOnFrom(const v1::QuantSpec& before) const override {
    return before.clusters() == spec_.clusters() && before.threshold() == spec_.threshold() &&
           before.sparsity() == spec_.sparsity();
  }

  at::Tensor Start(const at::Tensor& weights) const override {
    const at::Tensor kept = CutAsSet(weights, spec_, weights.new_zeros({3})).indices.ne(kZero);
    return Assign(weights, kept, KMeans(weights.masked_select(kept).to(at::kDouble), spec_.clusters()));
  }

  at::Tensor Restart(const at::Tensor& weights) const override {
    const at::Tensor kept = weights.ne(0);
    const at::Tensor values = std::get<0>(at::_unique(weights.masked_select(kept), /*sorted=*/true)).to(at::kDouble);
    if (values.numel() == 0 || values.numel() > spec_.clusters()) return Start(weights);
    return Assign(weights, kept, at::cat({values, values[-1].expand({spec_.clusters() - values.numel()})}));
  }

  Quantized Quantize(const at::Tensor& latent, const at::Tensor& scales) const override {
    const at::Tensor codebook = at::cat({scales.slice(0, 0, 1), scales.new_zeros({1}), scales.slice(0, 1)});
    return {.indices = latent.to(at::kByte),
            .codebook = codebook,
            .weights = codebook.take(latent.to(at::kLong)),
            .threshold = latent.new_zeros({})};
  }

  // One sum a cluster, since adding by index is not repeatable on a GPU.
  QuantizerGradients Backward(const Quantized& quantized, const at::Tensor& gradient) const override {
    std::vector<at::Tensor> sums;
    for (int index = 0; index <= spec_.clusters(); ++index) {
      if (std::cmp_not_equal(index, kZero)) sums.push_back(gradient.mul(quantized.indices.eq(index)).sum());
    }
    return {.scales = at::stack(sums)};
  }

 private:
  v1::QuantSpec spec_;
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& spec) { return std::make_unique<DeepCompression>(spec); }

}  // namespace ttq::methods::deep_compression
