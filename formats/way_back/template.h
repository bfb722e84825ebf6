#pragma once

#include <string_view>

#include "formats/torch/safetensors.h"
#include "formats/way_back/settle.h"

namespace ttq::way_back {

// One of the original's modules, or a tensor that stands alone.
struct Slot {
  enum class Kind : uint8_t { kLayer, kBatchNorm, kOther };

  Kind kind;
  // Without wrappers such as DataParallel's "module".
  std::string name;
  Home home;
  // The weight's. A batch norm's is [channels].
  std::vector<int64_t> shape;
};

// The original's state dict.
struct Template {
  std::string file_name;
  StoredTensors tensors;
  // In the order in which the original declares them if the file keeps that, else sorted by name and number.
  std::vector<Slot> slots;
  bool keeps_order = false;

  // A key of the slot's. Empty for an empty key.
  std::vector<float> Numbers(const Slot& slot, const std::string& key) const;
  // What the slot multiplies by and then adds: its weight and its bias, with a batch norm's statistics folded in.
  std::pair<std::vector<float>, std::vector<float>> WeightAndBias(const Slot& slot) const;
};

// Of a training script's checkpoint, takes the state dict. Throws InputError with `name` and the cause.
Template ReadTemplate(std::string_view bytes, const std::string& name, Warnings& warnings);

// The template's tensors, with the pieces in their places. A piece of another size replaces the tensor's shape too.
StoredTensors FillTemplate(Template original, const std::vector<Piece>& pieces, Warnings& warnings);

StoredTensor StoreAsFloat32(const FloatTensor& tensor);

}  // namespace ttq::way_back
