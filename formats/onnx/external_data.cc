#include "formats/onnx/external_data.h"

#include <algorithm>
#include <charconv>
#include <fstream>

#include "formats/onnx/call.h"

namespace ttq {
namespace {

// Protobuf's limit, with room for the graph.
constexpr uint64_t kMaxBytes = 2'000'000'000;

std::string Entry(const onnx::TensorProto& tensor, std::string_view key) {
  const auto found = std::ranges::find(tensor.external_data(), key, &onnx::StringStringEntryProto::key);
  return found == tensor.external_data().end() ? "" : found->value();
}

uint64_t NumberOr(const std::string& text, uint64_t number) {
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

void Inline(onnx::TensorProto& tensor, const fs::path& folder, uint64_t& total) {
  const fs::path location = Entry(tensor, "location");
  // Else a downloaded model could have any file of the user's uploaded.
  if (location.is_absolute() || std::ranges::count(location, "..") > 0) {
    throw InputError("it keeps a tensor in {}, which is outside its folder", location.string());
  }
  const fs::path path = folder / location;
  std::error_code error;
  const uint64_t size = fs::file_size(path, error);
  if (error) throw InputError("it keeps its weights in {}, which cannot be read: {}", path.string(), error.message());
  const uint64_t offset = NumberOr(Entry(tensor, "offset"), 0);
  const uint64_t length = NumberOr(Entry(tensor, "length"), size - offset);
  if (offset > size || length > size - offset) throw InputError("{} is truncated", path.string());
  total += length;
  if (total > kMaxBytes) throw InputError("its weights take more than the limit of 2 GB");
  std::string& data = *tensor.mutable_raw_data();
  data.resize(length);
  std::ifstream file(path, std::ios::binary);
  if (!file.seekg(static_cast<std::streamoff>(offset)).read(data.data(), std::ssize(data))) {
    throw InputError("{} cannot be read: {}", path.string(), SystemError());
  }
  tensor.clear_external_data();
  tensor.clear_data_location();
}

}  // namespace

std::optional<std::string> InlineExternalData(std::string_view bytes, const fs::path& folder, const std::string& name) {
  onnx::ModelProto model = onnx_import::ParseModel(bytes, name);
  std::vector<onnx::TensorProto*> tensors;
  for (onnx::TensorProto& tensor : *model.mutable_graph()->mutable_initializer()) tensors.push_back(&tensor);
  for (onnx::NodeProto& node : *model.mutable_graph()->mutable_node()) {
    for (onnx::AttributeProto& attribute : *node.mutable_attribute()) {
      if (attribute.has_t()) tensors.push_back(attribute.mutable_t());
    }
  }
  std::erase_if(tensors, [](const auto* tensor) { return tensor->data_location() != onnx::TensorProto::EXTERNAL; });
  if (tensors.empty()) return std::nullopt;
  uint64_t total = bytes.size();
  try {
    for (onnx::TensorProto* tensor : tensors) Inline(*tensor, folder, total);
  } catch (const InputError& error) {
    throw InputError("{}: {}.", name, error.what());
  }
  return model.SerializeAsString();
}

}  // namespace ttq
