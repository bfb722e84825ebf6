#pragma once

#include <string>
#include <vector>

#include "formats/torch/saved_tensors.h"

// A training script's checkpoint holds more than a network's tensors: an optimizer's, a loss's, and often a second set
// of weights such as their moving average. A set is all that lies under one prefix of the tensors' names.
namespace ttq {

struct WantedWeights {
  // The built-in network. May be empty where the file brings its own.
  std::string arch;
  // The set, or empty for the usual one.
  std::string key;
  // What the experiment file calls these two, for messages.
  std::string arch_setting = "model.arch";
  std::string key_setting = "model.init_key";
};

struct TakenWeights {
  // Under the network's names. Tensors that show the file to be of another network are here without their numbers, for
  // CheckWeightsFit to refuse.
  StateDict tensors;
  // What was guessed or left out.
  std::vector<std::string> warnings;
};

// Throws InputError with `source` and the cause.
TakenWeights TakeWeights(SavedTensors saved, const WantedWeights& wanted, const std::string& source);

}  // namespace ttq
