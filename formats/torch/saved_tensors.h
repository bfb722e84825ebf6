#pragma once

#include <functional>
#include <string>
#include <vector>

#include "formats/element_type.h"
#include "graph/state_dict.h"

namespace ttq {

// Row-major, in a file's own type of number.
struct StoredTensor {
  std::vector<int64_t> shape;
  const ElementType* type = nullptr;
  std::string bytes;
  // The same for two keys of one tensor. Empty where the format does not tell.
  std::string identity;

  FloatTensor AsFloats() const { return {.shape = shape, .values = type->LoadAll(bytes)}; }
};

// A tensor that a file lists. It is read only on demand, so those that nobody needs may be of any type and size.
struct SavedTensor {
  // The keys that lead to it, joined by dots.
  std::string name;
  // The same for the dict or list that holds it.
  std::string holder;
  // Throws InputError. The file's bytes must still be there.
  std::function<FloatTensor()> read;
  // The same without rounding, and without regard to any mask.
  std::function<StoredTensor()> read_stored;
};

// All that a torch.save or safetensors file holds.
struct SavedTensors {
  std::vector<SavedTensor> list;
  // The class of a whole model that was pickled, if there is one.
  std::string pickled_model;
};

}  // namespace ttq
