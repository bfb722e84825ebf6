#pragma once

#include <string>
#include <vector>

#include "cli/command.h"
#include "ttq/v1/model.pb.h"

// What a .ttq model knows of itself, and an ONNX file must be told.
namespace ttq {

// Empty or 0 where not given.
struct OnnxFlags {
  int image_size = 0;
  std::string mean;
  std::string deviation;
  int resize = 0;
  bool stretch = false;
  std::string classes;

  bool operator==(const OnnxFlags&) const = default;
};

Argument ModelOrOnnxArgument(std::string& path);
Flag ImageSizeFlag(OnnxFlags& onnx);
// The command's `own`, followed by all of them.
std::vector<Flag> WithOnnxFlags(OnnxFlags& onnx, std::vector<Flag> own);

// Completes the preprocessing and the classes. Returns what neither the flags nor the file gave, each as the flag that
// was assumed. Throws InputError for a flag that does not fit the network.
std::vector<std::string> ApplyOnnxFlags(const OnnxFlags& flags, v1::ModelInfo& info);

}  // namespace ttq
