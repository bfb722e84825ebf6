#include "formats/torch/plain_names.h"

#include <algorithm>
#include <array>
#include <map>

#include "base/error.h"
#include "base/text.h"

namespace ttq {
namespace {

constexpr auto kWrappers =
    std::to_array<std::string_view>({"module", "_orig_mod", "_fsdp_wrapped_module", "_checkpoint_wrapped_module"});

using Index = std::map<std::string, SavedTensor*>;

struct Pruned {
  std::string plain_name;
  std::vector<SavedTensor*> masks;
};

// torch.nn.utils.prune keeps conv.weight_orig and conv.weight_mask. A parametrization keeps
// conv.parametrizations.weight.original and conv.parametrizations.weight.0.mask. Any other tensor has no masks.
Pruned AsPruned(const std::string& name, const Index& index) {
  constexpr std::string_view kParametrized = ".parametrizations.";
  const std::string stem = name.substr(0, name.find_last_of("._"));
  Pruned pruned{.plain_name = stem};
  const auto add = [&](const std::string& mask) {
    if (index.contains(mask)) pruned.masks.push_back(index.at(mask));
    return index.contains(mask);
  };
  if (name.ends_with("_orig")) add(stem + "_mask");
  if (const size_t at = stem.rfind(kParametrized); at != std::string::npos && name.ends_with(".original")) {
    pruned.plain_name.replace(at, kParametrized.size(), ".");
    for (int i = 0; add(fmt::format("{}.{}.mask", stem, i));) ++i;
  }
  return pruned;
}

FloatTensor ReadMasked(const SavedTensor& original, const std::vector<SavedTensor>& masks, const std::string& source) {
  FloatTensor tensor = original.read();
  for (const SavedTensor& saved : masks) {
    const FloatTensor mask = saved.read();
    if (mask.shape != tensor.shape) {
      throw InputError("{}: the mask {} is {}, but its tensor is {}. Make the pruning permanent before saving.", source,
                       saved.name, ShapeText(mask.shape), ShapeText(tensor.shape));
    }
    std::ranges::transform(tensor.values, mask.values, tensor.values.begin(), std::multiplies<>());
  }
  return tensor;
}

}  // namespace

std::string Unwrapped(std::string_view name) {
  std::vector<std::string> parts = Split(name, '.');
  std::erase_if(parts, [](const std::string& part) { return std::ranges::count(kWrappers, part) > 0; });
  return Join(parts, ".");
}

std::vector<SavedTensor> WithPlainNames(std::vector<SavedTensor> tensors, const std::string& source) {
  Index index;
  for (SavedTensor& tensor : tensors) {
    tensor.name = Unwrapped(ValidUtf8(tensor.name));
    index.emplace(tensor.name, &tensor);
  }
  for (SavedTensor& tensor : tensors) {
    Pruned pruned = AsPruned(tensor.name, index);
    if (pruned.masks.empty()) continue;
    std::vector<SavedTensor> masks;
    masks.reserve(pruned.masks.size());
    for (SavedTensor* mask : pruned.masks) {
      index.erase(mask->name);
      masks.push_back(std::exchange(*mask, {}));
    }
    tensor.read = [original = tensor, masks, source] { return ReadMasked(original, masks, source); };
    tensor.name = std::move(pruned.plain_name);
  }
  std::erase_if(tensors, [](const SavedTensor& tensor) { return !tensor.read; });
  return tensors;
}

}  // namespace ttq
