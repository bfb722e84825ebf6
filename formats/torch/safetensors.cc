#include "formats/torch/safetensors.h"

#include <algorithm>
#include <memory>
#include <nlohmann/json.hpp>
#include <set>

#include "base/bytes.h"
#include "formats/element_type.h"
#include "graph/graph.h"

namespace ttq {
namespace {

using Json = nlohmann::json;

constexpr size_t kLengthBytes = 8;

std::vector<int64_t> Sizes(const Json& list) {
  const auto is_size = [](const Json& item) { return item.is_number_unsigned() && item.get<int64_t>() >= 0; };
  if (!list.is_array() || !std::ranges::all_of(list.get_ref<const Json::array_t&>(), is_size)) {
    throw InputError("a size is out of range");
  }
  return list.get<std::vector<int64_t>>();
}

// What no tensor has taken yet. Tensors that overlap could otherwise fill all memory.
struct Unused {
  int64_t bytes = 0;
  // A tensor may be read again.
  std::set<const Json*> takers;
};

StoredTensor ReadTensor(const Json& entry, std::string_view data, Unused& unused) {
  const auto type_name = entry.at("dtype").get<std::string>();
  const auto type = std::ranges::find(ElementTypes(), type_name, &ElementType::safetensors);
  if (type == ElementTypes().end()) throw InputError("its numbers are {}; save them as float32", type_name);
  const std::vector<int64_t> shape = Sizes(entry.at("shape"));
  const std::vector<int64_t> range = Sizes(entry.at("data_offsets"));
  const int64_t size = CountElements(shape) * type->bytes;
  if (range.size() != 2 || range[1] - range[0] != size) throw InputError("its size does not match its shape");
  if (range[1] > std::ssize(data)) throw InputError("the file is truncated");
  if (unused.takers.insert(&entry).second) unused.bytes -= size;
  if (unused.bytes < 0) throw InputError("it overlaps another");
  return {.shape = shape, .type = &*type, .bytes = std::string(data.substr(range[0], size))};
}

}  // namespace

bool IsSafetensors(std::string_view bytes) {
  return bytes.size() > kLengthBytes && bytes[kLengthBytes] == '{' && bytes[kLengthBytes - 1] == 0;
}

SavedTensors ParseSafetensors(std::string_view bytes, const std::string& name) {
  ByteReader reader(bytes, name);
  const auto header = std::make_shared<const Json>(
      Json::parse(reader.Take(reader.Number<uint64_t>()), nullptr, /*allow_exceptions=*/false));
  if (!header->is_object()) throw InputError("{} is damaged: its header is not JSON.", name);
  const std::string_view data = reader.rest();
  const auto unused = std::make_shared<Unused>(Unused{.bytes = std::ssize(data)});
  SavedTensors saved;
  for (const auto& entry : header->items()) {
    if (entry.key() == "__metadata__") continue;
    const auto read = [header, data, unused, name, key = entry.key()] {
      try {
        return ReadTensor(header->at(key), data, *unused);
      } catch (const InputError& error) {
        throw InputError("{}: the tensor {} cannot be read: {}.", name, key, error.what());
      } catch (const Json::exception&) {
        throw InputError("{} is damaged: the tensor {} lacks its dtype, shape or data_offsets.", name, key);
      }
    };
    saved.list.push_back({.name = entry.key(), .read = [read] { return read().AsFloats(); }, .read_stored = read});
  }
  return saved;
}

std::string WriteSafetensors(const StoredTensors& tensors, const std::map<std::string, std::string>& metadata) {
  // Readers may map the numbers in place, so each must lie at a multiple of its size.
  std::vector<const StoredTensors::value_type*> widest_first;
  for (const auto& entry : tensors) widest_first.push_back(&entry);
  std::ranges::stable_sort(widest_first, std::greater(), [](const auto* entry) { return entry->second.type->bytes; });
  Json header;
  header["__metadata__"] = metadata;
  size_t end = 0;
  for (const auto* entry : widest_first) {
    const auto& [key, tensor] = *entry;
    const size_t start = std::exchange(end, end + tensor.bytes.size());
    header[key] = {{"dtype", tensor.type->safetensors}, {"shape", tensor.shape}, {"data_offsets", {start, end}}};
  }
  std::string text = header.dump(-1, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace);
  text.resize((text.size() + 7) / 8 * 8, ' ');
  std::string file;
  file.reserve(kLengthBytes + text.size() + end);
  AppendNumber<uint64_t>(file, text.size());
  file += text;
  for (const auto* entry : widest_first) file += entry->second.bytes;
  return file;
}

}  // namespace ttq
