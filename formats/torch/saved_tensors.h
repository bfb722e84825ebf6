#pragma once

#include <functional>
#include <string>
#include <vector>

#include "graph/state_dict.h"

namespace ttq {

// A tensor that a file lists. It is read only on demand, so those that nobody needs may be of any type and size.
struct SavedTensor {
  // The keys that lead to it, joined by dots.
  std::string name;
  // The same for the dict or list that holds it.
  std::string holder;
  // Throws InputError. The file's bytes must still be there.
  std::function<FloatTensor()> read;
};

// All that a torch.save or safetensors file holds.
struct SavedTensors {
  std::vector<SavedTensor> list;
  // The class of a whole model that was pickled, if there is one.
  std::string pickled_model;
};

}  // namespace ttq
