#include "formats/way_back/template.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <set>

#include "base/bytes.h"
#include "base/text.h"
#include "formats/class_names.h"
#include "formats/torch/plain_names.h"
#include "formats/torch/torch_file.h"
#include "graph/graph.h"

namespace ttq::way_back {
namespace {

constexpr auto kUsualHolders = std::to_array<std::string_view>({"state_dict", "model_state_dict", "model", "net"});

// The dict of a checkpoint that holds the weights: one with a usual name, else the largest.
std::string ChooseHolder(const SavedTensors& saved, const std::string& file, Warnings& warnings) {
  std::map<std::string, int> counts;
  for (const SavedTensor& tensor : saved.list) ++counts[tensor.holder];
  const auto* const usual =
      std::ranges::find_if(kUsualHolders, [&](auto it) { return counts.contains(std::string(it)); });
  std::string holder = usual != kUsualHolders.end()
                           ? std::string(*usual)
                           : std::ranges::max_element(counts, {}, [](const auto& it) { return it.second; })->first;
  if (!holder.empty()) warnings.push_back(fmt::format("{}: the keys are those of its entry {}.", file, holder));
  return holder;
}

Slot SlotOf(const std::string& key, const StoredTensors& tensors) {
  const auto if_there = [&](const std::string& other) { return tensors.contains(other) ? other : ""; };
  const auto stem = [&](std::string_view ending) { return key.substr(0, key.size() - ending.size()); };
  Slot slot{.kind = Slot::Kind::kOther, .name = key, .home = {.weight = key}, .shape = tensors.at(key).shape};
  if (LeafOf(key) == "running_var" && tensors.contains(stem("var") + "mean")) {
    const std::string path = stem("running_var");
    slot.kind = Slot::Kind::kBatchNorm;
    slot.name = ParentOf(key);
    slot.home = {.weight = if_there(path + "weight"),
                 .bias = if_there(path + "bias"),
                 .mean = path + "running_mean",
                 .variance = key};
  } else if (key.ends_with("weight")) {
    // Also in_proj_weight.
    if (slot.shape.size() == 2 || slot.shape.size() == 4) slot.kind = Slot::Kind::kLayer;
    slot.name = key.substr(0, std::max<size_t>(stem("weight").size(), 1) - 1);
    slot.home.bias = if_there(stem("weight") + "bias");
  } else if (key.ends_with("gamma") && tensors.contains(stem("gamma") + "beta")) {
    slot.name = ParentOf(key);
    slot.home.bias = stem("gamma") + "beta";
  }
  slot.name = Unwrapped(slot.name);
  return slot;
}

// Whether the slot's other tensors have a number for each of its rows.
bool IsWellFormed(const Slot& slot, const StoredTensors& tensors) {
  const int64_t count = CountElements(slot.shape);
  if (count == 0 || tensors.at(slot.home.variance.empty() ? slot.home.weight : slot.home.variance).type->integer) {
    return false;
  }
  const bool is_layer = slot.kind == Slot::Kind::kLayer;
  const auto fits = [&](const std::string& key) {
    return key.empty() || CountElements(tensors.at(key).shape) == (is_layer ? slot.shape[0] : count);
  };
  return (is_layer || fits(slot.home.weight)) && fits(slot.home.bias) && fits(slot.home.mean);
}

// An attention whose queries and keys differ projects them with separate rows of one weight.
void AddThirds(const Slot& whole, std::vector<Slot>& slots) {
  if (!whole.home.weight.ends_with("in_proj_weight") || whole.shape.size() != 2 || whole.shape[0] % 3 != 0) return;
  const int64_t third = whole.shape[0] / 3;
  for (const auto& [first, count] : {std::pair(0, 1), std::pair(1, 1), std::pair(2, 1), std::pair(1, 2)}) {
    Slot& part = slots.emplace_back(whole);
    part.home.first_row = first * third;
    part.shape[0] = count * third;
  }
}

std::vector<Slot> SlotsOf(const std::vector<std::string>& keys, const StoredTensors& tensors) {
  std::vector<Slot> all;
  std::set<std::string> members;
  for (const std::string& key : keys) {
    const Slot& slot = all.emplace_back(SlotOf(key, tensors));
    members.insert({slot.home.bias, slot.home.mean, slot.kind == Slot::Kind::kBatchNorm ? slot.home.weight : ""});
  }
  std::vector<Slot> slots;
  for (size_t i = 0; i < keys.size(); ++i) {
    if (members.contains(keys[i]) || !IsWellFormed(all[i], tensors)) continue;
    slots.push_back(all[i]);
    AddThirds(all[i], slots);
  }
  return slots;
}

const ElementType& TypeNamed(std::string_view name) {
  return *std::ranges::find(ElementTypes(), name, &ElementType::safetensors);
}

// Rounds towards zero.
uint16_t HalfBits(float number) {
  const float size = std::min(std::abs(number), 65504.0F);
  const auto bits = size < 0x1p-14F ? static_cast<uint32_t>(size * 0x1p24F)
                                    : (std::bit_cast<uint32_t>(size) >> 13) - ((127 - 15) << 10);
  return static_cast<uint16_t>(bits | (std::signbit(number) ? 0x8000U : 0U));
}

// In `type` if that holds the numbers exactly, else in float32.
StoredTensor StoreLike(const FloatTensor& tensor, const ElementType& type) {
  if (type.integer || type.safetensors == "F32") return StoreAsFloat32(tensor);
  StoredTensor stored{.shape = tensor.shape, .type = &type};
  for (const float number : tensor.values) {
    if (type.safetensors == "F64") {
      AppendNumber<double>(stored.bytes, number);
    } else {
      const auto upper_half = static_cast<uint16_t>(std::bit_cast<uint32_t>(number) >> 16);
      AppendNumber<uint16_t>(stored.bytes, type.safetensors == "F16" ? HalfBits(number) : upper_half);
    }
    if (type.load(&stored.bytes[stored.bytes.size() - type.bytes]) != number) return StoreAsFloat32(tensor);
  }
  return stored;
}

FloatTensor WithPiece(const StoredTensor& old, const Piece& piece) {
  if (piece.first_row) {
    FloatTensor whole = old.AsFloats();
    std::ranges::copy(piece.tensor.values,
                      whole.values.begin() + (*piece.first_row * (std::ssize(whole.values) / whole.shape[0])));
    return whole;
  }
  FloatTensor tensor = piece.tensor;
  if (std::ssize(tensor.values) == CountElements(old.shape)) tensor.shape = old.shape;
  return tensor;
}

// Whether two slots are one module under two names. safetensors holds a copy for each name.
bool AreTwins(const Slot& first, const Slot& second, const StoredTensors& tensors) {
  if (first.kind != second.kind || first.shape != second.shape || first.home.first_row || second.home.first_row) {
    return false;
  }
  const bool is_norm = first.kind == Slot::Kind::kBatchNorm;
  const StoredTensor& one = tensors.at(is_norm ? first.home.variance : first.home.weight);
  const StoredTensor& other = tensors.at(is_norm ? second.home.variance : second.home.weight);
  if (!one.identity.empty() && one.identity == other.identity) return true;
  const std::string_view bytes = one.bytes;
  return bytes == other.bytes && !bytes.starts_with(bytes.substr(one.type->bytes));
}

// For each key that no piece is for, the key of a piece that it is a twin of.
std::map<std::string, std::string> FindTwins(const Template& original, const std::set<std::string>& written) {
  const auto is_written = [&](const Slot& slot) {
    return written.contains(slot.home.weight) || written.contains(slot.home.variance);
  };
  std::map<std::string, std::string> twins;
  for (const Slot& slot : original.slots) {
    if (is_written(slot)) continue;
    const auto twin = std::ranges::find_if(original.slots, [&](const Slot& other) {
      return is_written(other) && AreTwins(slot, other, original.tensors);
    });
    if (twin == original.slots.end()) continue;
    for (const auto key : {&Home::weight, &Home::bias, &Home::mean, &Home::variance}) {
      if (!(slot.home.*key).empty() && written.contains(twin->home.*key)) twins[slot.home.*key] = twin->home.*key;
    }
  }
  return twins;
}

// An exporter drops a bias of zeros, and a counter takes no part in the logits.
bool GoesWithoutSaying(const std::string& key, const StoredTensor& tensor) {
  return key.ends_with("num_batches_tracked") ||
         (key.ends_with("bias") && tensor.bytes.find_first_not_of('\0') == std::string::npos);
}

}  // namespace

std::vector<float> Template::Numbers(const Slot& slot, const std::string& key) const {
  if (key.empty()) return {};
  const StoredTensor& tensor = tensors.at(key);
  if (!slot.home.first_row) return tensor.type->LoadAll(tensor.bytes);
  const size_t row = tensor.bytes.size() / tensor.shape[0];
  return tensor.type->LoadAll(std::string_view(tensor.bytes).substr(*slot.home.first_row * row, slot.shape[0] * row));
}

std::pair<std::vector<float>, std::vector<float>> Template::WeightAndBias(const Slot& slot) const {
  std::vector<float> weight = Numbers(slot, slot.home.weight);
  std::vector<float> bias = Numbers(slot, slot.home.bias);
  if (slot.kind != Slot::Kind::kBatchNorm) return {std::move(weight), std::move(bias)};
  const std::vector<float> mean = Numbers(slot, slot.home.mean);
  const std::vector<float> variance = Numbers(slot, slot.home.variance);
  weight.resize(mean.size(), 1);
  bias.resize(mean.size(), 0);
  for (size_t i = 0; i < mean.size(); ++i) {
    weight[i] /= std::sqrt(variance[i] + 1e-5F);
    bias[i] -= mean[i] * weight[i];
  }
  return {std::move(weight), std::move(bias)};
}

Template ReadTemplate(std::string_view bytes, const std::string& name, Warnings& warnings) {
  Template original{.file_name = name, .keeps_order = !IsSafetensors(bytes)};
  if (original.keeps_order && !IsTorchFile(bytes)) {
    throw InputError("{} is not a torch.save or safetensors file. Write one with torch.save(model.state_dict(), path).",
                     name);
  }
  const SavedTensors saved = original.keeps_order ? ParseTorchFile(bytes, name) : ParseSafetensors(bytes, name);
  if (saved.list.empty()) {
    throw InputError("{} holds {}. Write the template with torch.save(model.state_dict(), path).", name,
                     saved.pickled_model.empty() ? "no weights" : "a pickled " + saved.pickled_model);
  }
  const std::string holder = ChooseHolder(saved, name, warnings);
  std::vector<std::string> keys;
  for (const SavedTensor& tensor : saved.list) {
    if (tensor.holder != holder) continue;
    const std::string key = tensor.name.substr(holder.empty() ? 0 : holder.size() + 1);
    if (original.tensors.emplace(key, tensor.read_stored()).second) keys.push_back(key);
  }
  if (!original.keeps_order) {
    std::ranges::sort(keys, [](const auto& a, const auto& b) { return strverscmp(a.c_str(), b.c_str()) < 0; });
  }
  original.slots = SlotsOf(keys, original.tensors);
  return original;
}

StoredTensors FillTemplate(Template original, const std::vector<Piece>& pieces, Warnings& warnings) {
  std::set<std::string> written;
  for (const Piece& piece : pieces) written.insert(piece.key);
  const std::map<std::string, std::string> twins = FindTwins(original, written);
  std::vector<std::string> widened;
  for (const Piece& piece : pieces) {
    StoredTensor& tensor = original.tensors.at(piece.key);
    const ElementType* type = tensor.type;
    tensor = StoreLike(WithPiece(tensor, piece), *type);
    if (tensor.type != type) widened.push_back(piece.key);
  }
  for (const auto& [key, twin] : twins) original.tensors[key] = original.tensors.at(twin);
  std::vector<std::string> copied;
  for (const auto& [key, tensor] : original.tensors) {
    if (!written.contains(key) && !twins.contains(key) && !GoesWithoutSaying(key, tensor)) copied.push_back(key);
  }
  if (!copied.empty()) {
    warnings.push_back(fmt::format("These are copied from {}, since the model does not train them: {}.",
                                   original.file_name, SomeNames(copied)));
  }
  if (!widened.empty()) {
    warnings.push_back(fmt::format("These are written as float32, since the type that {} has would round them: {}.",
                                   original.file_name, SomeNames(widened)));
  }
  return std::move(original.tensors);
}

StoredTensor StoreAsFloat32(const FloatTensor& tensor) {
  return {.shape = tensor.shape, .type = &TypeNamed("F32"), .bytes = std::string(AsBytes(tensor.values))};
}

}  // namespace ttq::way_back
