#include "formats/way_back/in_template.h"

#include <algorithm>
#include <set>

#include "base/error.h"
#include "base/text.h"
#include "formats/class_names.h"
#include "formats/torch/plain_names.h"
#include "formats/way_back/folded_norms.h"
#include "formats/way_back/likeness.h"
#include "formats/way_back/positions.h"
#include "graph/graph.h"

namespace ttq::way_back {
namespace {

using Axes = std::vector<int64_t>;

Axes Squeezed(Axes shape) {
  std::erase(shape, 1);
  return shape;
}

Axes FilterShape(const Axes& weight) { return Squeezed({weight.begin() + 1, weight.end()}); }

// The numbers that a module or a slot is known by.
struct Looks {
  FilterSample filters;
  std::vector<float> weight;
  std::vector<float> bias;
};

Looks LooksOf(bool is_layer, const Axes& shape, const std::vector<float>& weight, const std::vector<float>& bias) {
  if (is_layer) return {.filters = FilterSample(weight, shape[0])};
  return {.weight = weight, .bias = bias};
}

double LikenessOf(const Looks& ours, const Looks& theirs) {
  if (ours.weight.empty()) return LikenessOfFilters(ours.filters, theirs.filters);
  const double of_weight = LikenessOfNumbers(ours.weight, theirs.weight);
  return ours.bias.empty() ? of_weight : (of_weight + LikenessOfNumbers(ours.bias, theirs.bias)) / 2;
}

class Placer {
 public:
  Placer(std::vector<Module>& modules, const v1::ModelInfo& info, const Template& original, Warnings& warnings)
      : modules_(modules), info_(info), original_(original), warnings_(warnings), last_layer_(LastLayer(info.graph())) {
    for (const Slot& slot : original.slots) {
      const auto [weight, bias] = original.WeightAndBias(slot);
      looks_.push_back(LooksOf(slot.kind == Slot::Kind::kLayer, slot.shape, weight, bias));
    }
  }

  void Run() {
    Match(&Placer::FitsAsItIs);
    Match(&Placer::FitsAtAnotherSize);
    for (const Pairing& pairing : pairings_) Move(modules_[pairing.module], original_.slots[pairing.slot]);
    PlaceFoldedNorms(modules_, pairings_, original_, warnings_);
    RefuseHomeless();
    SayGuesses();
    SaySplitTensors();
    if (info_.graph().nodes().rbegin()->has_pad() && info_.classes_size() == 2) {
      warnings_.push_back(fmt::format("The module's one logit is that of the class {}, against 0 for {}.",
                                      info_.classes(1), info_.classes(0)));
    }
  }

 private:
  static bool IsOfKind(const Module& module, const Slot& slot) {
    if (module.kind == Module::Kind::kLayer) return slot.kind == Slot::Kind::kLayer;
    if (module.kind == Module::Kind::kBatchNorm) return slot.kind == Slot::Kind::kBatchNorm;
    // An nn.Embedding looks like a linear layer.
    if (slot.kind == Slot::Kind::kLayer) return module.kind == Module::Kind::kPositions && slot.home.bias.empty();
    const bool may_have_bias = module.kind == Module::Kind::kLayerNorm;
    return slot.kind == Slot::Kind::kOther && (slot.home.bias.empty() ? module.bias.empty() : may_have_bias);
  }

  bool FitsAsItIs(const Module& module, const Slot& slot) const {
    const Axes& shape = module.weight.shape;
    if (CountElements(shape) != CountElements(slot.shape)) return false;
    if (module.kind == Module::Kind::kLayer) {
      return shape[0] == slot.shape[0] && FilterShape(shape) == FilterShape(slot.shape);
    }
    if (module.kind == Module::Kind::kPositions) return HasChannelsLast(module, slot) || HasChannelsFirst(module, slot);
    return module.kind == Module::Kind::kLayerNorm || Squeezed(shape) == Squeezed(slot.shape);
  }

  static bool HasChannelsLast(const Module& positions, const Slot& slot) {
    return !slot.shape.empty() && slot.shape.back() == positions.weight.shape.back();
  }

  bool HasChannelsFirst(const Module& positions, const Slot& slot) const {
    const TokenLayout layout = LayoutAt(info_.graph(), positions.node);
    return Squeezed(slot.shape) == Squeezed({positions.weight.shape.back(), layout.height, layout.width});
  }

  std::optional<TokenLayout> LayoutOf(const Module& positions, const Slot& slot) const {
    if (!HasChannelsLast(positions, slot)) return std::nullopt;
    return LayoutWith(CountElements(slot.shape) / slot.shape.back(), LayoutAt(info_.graph(), positions.node));
  }

  bool FitsAtAnotherSize(const Module& module, const Slot& slot) const {
    if (module.kind == Module::Kind::kPositions) return LayoutOf(module, slot).has_value();
    if (module.node < last_layer_ || slot.home.first_row) return false;
    if (module.kind != Module::Kind::kLayer) return Unwrapped(module.name) == slot.name;
    return FilterShape(module.weight.shape) == FilterShape(slot.shape);
  }

  bool IsTaken(const Slot& slot) const {
    return std::ranges::any_of(pairings_, [&](const Pairing& pairing) {
      const Slot& taken = original_.slots[pairing.slot];
      return &taken == &slot || (!slot.home.weight.empty() && taken.home.weight == slot.home.weight);
    });
  }

  void Match(bool (Placer::*fits)(const Module&, const Slot&) const) {
    std::vector<Pairing> candidates;
    for (size_t i = 0; i < modules_.size(); ++i) {
      const Module& module = modules_[i];
      if (std::ranges::count(pairings_, i, &Pairing::module) > 0) continue;
      const Looks looks =
          LooksOf(module.kind == Module::Kind::kLayer, module.weight.shape, module.weight.values, module.bias);
      for (size_t j = 0; j < original_.slots.size(); ++j) {
        const Slot& slot = original_.slots[j];
        if (!IsOfKind(module, slot) || !(this->*fits)(module, slot) || IsTaken(slot)) continue;
        const bool is_resized = CountElements(module.weight.shape) != CountElements(slot.shape);
        candidates.push_back({.module = i,
                              .slot = j,
                              .names = LikenessOfNames(Unwrapped(module.name), slot.name),
                              .numbers = is_resized ? 0 : LikenessOf(looks, looks_[j])});
      }
    }
    std::ranges::copy(ChoosePairings(std::move(candidates)), std::back_inserter(pairings_));
  }

  void Move(Module& module, const Slot& slot) {
    module.home = slot.home;
    FloatTensor& weight = module.weight;
    const bool is_positions = module.kind == Module::Kind::kPositions;
    if (CountElements(weight.shape) == CountElements(slot.shape)) {
      if (is_positions && !HasChannelsLast(module, slot)) PutChannelsFirst(weight);
    } else if (is_positions) {
      MovePositions(module, slot);
    } else if (module.kind == Module::Kind::kLayer) {
      warnings_.push_back(fmt::format("{} has {} in the model, and {} in {}. Build the module with {}.", slot.name,
                                      Count(weight.shape[0], "output"), slot.shape[0], original_.file_name,
                                      weight.shape[0]));
      const int64_t filters = weight.shape[0];
      weight.shape = slot.shape;
      weight.shape[0] = filters;
      if (!slot.home.bias.empty()) module.bias.resize(filters);
    }
  }

  static void PutChannelsFirst(FloatTensor& positions) {
    const std::vector<float> old = positions.values;
    const int64_t channels = positions.shape.back();
    const int64_t tokens = std::ssize(old) / channels;
    for (int64_t i = 0; i < std::ssize(old); ++i) positions.values[(i % channels * tokens) + (i / channels)] = old[i];
  }

  // An exporter keeps the name of a tensor that is added as it is, and loses that of one that is resampled first.
  bool WasResampledByTtq(const Module& positions, const Slot& slot) const {
    return Unwrapped(positions.name) == slot.name &&
           (info_.spec().data().has_image_size() || !info_.spec().model().has_onnx());
  }

  void MovePositions(Module& module, const Slot& slot) {
    const TokenLayout ours = LayoutAt(info_.graph(), module.node);
    const TokenLayout theirs = LayoutOf(module, slot).value_or(ours);
    const std::string facts = fmt::format("{} is for {}x{} patches in the model, and for {}x{} in {}.", slot.name,
                                          ours.width, ours.height, theirs.width, theirs.height, original_.file_name);
    const v1::Shape& input = info_.graph().input();
    if (theirs.height < ours.height || theirs.width < ours.width || WasResampledByTtq(module, slot)) {
      if (slot.shape.size() == 2) module.weight.shape.erase(module.weight.shape.begin());
      if (slot.shape.size() == 4) module.weight.shape = {1, ours.height, ours.width, slot.shape.back()};
      warnings_.push_back(fmt::format("{} The model's is written. Build the module for {}x{} images.", facts,
                                      input.width(), input.height()));
      return;
    }
    Unresampled found = Unresample(module.weight, ours, original_.Numbers(slot, slot.home.weight), theirs);
    module.weight = std::move(found.embedding);
    warnings_.push_back(fmt::format(
        "{} It is written so that the module's interpolation, which seems to be {}, gives the model's for {}x{} "
        "images. "
        "If the module does not interpolate, build it for that size, and give its state_dict as --template.",
        facts, found.interpolation, input.width(), input.height()));
  }

  void RefuseHomeless() const {
    std::vector<std::string> homeless;
    for (const Module& module : modules_) {
      if (module.home.weight.empty() && module.home.variance.empty()) {
        homeless.push_back(fmt::format("{} {}", module.Key(), ShapeText(module.weight.shape)));
      } else if (module.needs_norm && !module.norm) {
        homeless.push_back("the batch norm after " + module.name);
      }
    }
    if (homeless.empty()) return;
    throw InputError(
        "{} has no place for {}. The template must be the state_dict of the module that the model was made from, with "
        "any pruning or parametrization made permanent.",
        original_.file_name, SomeNames(homeless));
  }

  void SayGuesses() {
    std::vector<std::string> found;
    std::vector<std::string> guessed;
    for (const Pairing& pairing : pairings_) {
      if (pairing.names == 1) continue;
      (pairing.ground > Pairing::Ground::kOnlyChoice ? guessed : found)
          .push_back(fmt::format("{} as {}", modules_[pairing.module].name, original_.slots[pairing.slot].name));
    }
    if (!found.empty()) {
      warnings_.push_back(fmt::format("These have other names in {}, and were known by their shapes and numbers: {}.",
                                      original_.file_name, SomeNames(found)));
    }
    if (guessed.empty()) return;
    warnings_.push_back(fmt::format(
        "The numbers in {} do not tell where these belong, so their places are guessed from names and order: {}. "
        "Compare the module's answers with those of `ttq predict`.",
        original_.file_name, SomeNames(guessed)));
  }

  // The import ties only layers that are alike in everything.
  void SaySplitTensors() {
    std::map<std::string, std::string> by_identity;
    for (const Module& module : modules_) {
      if (module.home.weight.empty() || module.home.first_row) continue;
      const std::string& identity = original_.tensors.at(module.home.weight).identity;
      if (identity.empty() || by_identity.emplace(identity, module.home.weight).second) continue;
      warnings_.push_back(
          fmt::format("{} and {} are one tensor in {}, but have trained apart. Untie them in the module.",
                      by_identity.at(identity), module.home.weight, original_.file_name));
    }
  }

  std::vector<Module>& modules_;
  const v1::ModelInfo& info_;
  const Template& original_;
  Warnings& warnings_;
  int last_layer_;
  // For each slot.
  std::vector<Looks> looks_;
  std::vector<Pairing> pairings_;
};

}  // namespace

void PlaceInTemplate(std::vector<Module>& modules, const v1::ModelInfo& info, const Template& original,
                     Warnings& warnings) {
  Placer(modules, info, original, warnings).Run();
}

}  // namespace ttq::way_back
