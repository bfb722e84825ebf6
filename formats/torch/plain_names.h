#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "formats/torch/saved_tensors.h"

// Undoes what PyTorch's wrappers and its pruning do to the names of a network's tensors.
namespace ttq {

// Without the parts that DataParallel, torch.compile, FSDP and activation checkpointing put in, such as "module".
std::string Unwrapped(std::string_view name);

// Unwraps the names, and makes one tensor of each pruned one and its masks. Keeps the order. `source` is for messages.
std::vector<SavedTensor> WithPlainNames(std::vector<SavedTensor> tensors, const std::string& source);

}  // namespace ttq
