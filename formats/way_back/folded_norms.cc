#include "formats/way_back/folded_norms.h"

#include <fmt/core.h>

#include <algorithm>
#include <numbers>
#include <numeric>
#include <set>

#include "formats/class_names.h"
#include "formats/way_back/by_names.h"
#include "formats/way_back/likeness.h"
#include "graph/graph.h"

namespace ttq::way_back {
namespace {

// In standard deviations, as the hints below are.
constexpr double kProof = 5;
constexpr double kStrongHint = 3;
constexpr double kWeakHint = 1;

struct Folding {
  size_t module = 0;
  size_t norm = 0;
  double evidence = 0;
  double hints = 0;
};

// What the layer has in place of the original's.
struct Change {
  // For each filter, the multiple of the original's that is nearest to it.
  std::vector<float> factors;
  std::vector<float> original_bias;
};

Change ChangeOf(const Module& layer, const Slot& slot, const Template& original) {
  auto [weight, bias] = original.WeightAndBias(slot);
  const int64_t filters = layer.weight.shape[0];
  const int64_t length = std::ssize(weight) / filters;
  bias.resize(filters);
  Change change{.original_bias = std::move(bias)};
  for (int64_t filter = 0; filter < filters; ++filter) {
    const auto row = weight.begin() + (filter * length);
    const double product = std::inner_product(row, row + length, layer.weight.values.begin() + (filter * length), 0.0);
    const double factor = product / std::inner_product(row, row + length, row, 0.0);
    change.factors.push_back(static_cast<float>(factor) * (layer.gain.empty() ? 1 : layer.gain[filter]));
  }
  return change;
}

double EvidenceFor(const Module& layer, const Change& change, const Slot& norm, const Template& original) {
  if (change.factors.empty()) return 0;
  auto [gain, bias] = original.WeightAndBias(norm);
  // A batch norm that has learnt nothing would pass the layer's own bias on, and so fit any layer.
  if (std::ranges::count(gain, gain.front()) == std::ssize(gain)) return 0;
  const double with_own_bias = AgreementOfRanks(layer.bias, change.original_bias);
  for (size_t i = 0; i < bias.size(); ++i) bias[i] += gain[i] * change.original_bias[i];
  const double of_bias = AgreementOfRanks(layer.bias, bias) - std::max(with_own_bias, 0.0);
  return (AgreementOfRanks(change.factors, gain) + of_bias) / std::numbers::sqrt2;
}

double HintsFor(const Template& original, size_t layer, size_t norm) {
  const std::string& layer_name = original.slots[layer].name;
  const std::string& norm_name = original.slots[norm].name;
  double hints = 0;
  if (original.keeps_order && norm == layer + 1) hints += kStrongHint;
  if (norm_name == UsualNormName(layer_name) || ParentOf(norm_name) == layer_name) hints += kStrongHint;
  if (ParentOf(norm_name) == ParentOf(layer_name)) hints += kWeakHint;
  return hints;
}

std::vector<Folding> ListFoldings(const std::vector<Module>& modules, const std::vector<Pairing>& pairings,
                                  const Template& original) {
  std::set<size_t> taken;
  for (const Pairing& pairing : pairings) taken.insert(pairing.slot);
  std::vector<Folding> foldings;
  for (const Pairing& pairing : pairings) {
    const Module& layer = modules[pairing.module];
    const Slot& slot = original.slots[pairing.slot];
    if (layer.kind != Module::Kind::kLayer || slot.home.first_row) continue;
    const Change change = pairing.numbers > 0 ? ChangeOf(layer, slot, original) : Change();
    for (size_t i = 0; i < original.slots.size(); ++i) {
      const Slot& norm = original.slots[i];
      if (norm.kind != Slot::Kind::kBatchNorm || taken.contains(i) || CountElements(norm.shape) != slot.shape[0]) {
        continue;
      }
      const Folding folding{.module = pairing.module,
                            .norm = i,
                            .evidence = EvidenceFor(layer, change, norm, original),
                            .hints = HintsFor(original, pairing.slot, i)};
      if (folding.evidence > kProof || folding.hints > 0) foldings.push_back(folding);
    }
  }
  return foldings;
}

// Such a one may belong to a part that only training runs, as Inception's second head does.
void SayUnplaced(const std::vector<Pairing>& pairings, const std::set<size_t>& folded, const Template& original,
                 Warnings& warnings) {
  std::vector<std::string> names;
  for (size_t i = 0; i < original.slots.size(); ++i) {
    const bool is_placed = folded.contains(i) || std::ranges::count(pairings, i, &Pairing::slot) > 0;
    if (original.slots[i].kind == Slot::Kind::kBatchNorm && !is_placed) names.push_back(original.slots[i].name);
  }
  if (names.empty()) return;
  warnings.push_back(
      fmt::format("No layer was found for these batch norms of {}: {}. If the module runs them in eval mode, its "
                  "logits may differ.",
                  original.file_name, SomeNames(names)));
}

}  // namespace

void PlaceFoldedNorms(std::vector<Module>& modules, const std::vector<Pairing>& pairings, const Template& original,
                      Warnings& warnings) {
  std::vector<Folding> foldings = ListFoldings(modules, pairings, original);
  std::ranges::stable_sort(foldings, std::greater(), [](const Folding& it) { return it.evidence + it.hints; });
  std::set<size_t> taken;
  std::vector<std::string> guesses;
  for (const Folding& folding : foldings) {
    Module& layer = modules[folding.module];
    if (layer.norm || !taken.insert(folding.norm).second) continue;
    const Slot& norm = original.slots[folding.norm];
    layer.norm = norm.home;
    if (folding.evidence + folding.hints <= kProof) {
      guesses.push_back(fmt::format("{} after {}", norm.name, layer.name));
    }
  }
  SayUnplaced(pairings, taken, original, warnings);
  if (guesses.empty()) return;
  warnings.push_back(fmt::format("The places of these batch norms of {} are guessed from their names and order: {}.",
                                 original.file_name, SomeNames(guesses)));
}

}  // namespace ttq::way_back
