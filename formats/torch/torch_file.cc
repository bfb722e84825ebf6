#include "formats/torch/torch_file.h"

#include <zip.h>

#include <algorithm>
#include <array>
#include <memory>
#include <optional>

#include "base/error.h"
#include "base/text.h"
#include "formats/element_type.h"
#include "formats/torch/pickle.h"
#include "graph/graph.h"

namespace ttq {
namespace {

using Kind = Pickle::Kind;
using Object = Pickle::Object;
using Entries = Pickle::Entries;

// The first pickle of a legacy file holds this number.
constexpr std::string_view kLegacyMagic = "\x8A\x0A\x6C\xFC\x9C\x46\xF9\x20\x6A\xA8\x50\x19";
// Deflate expands at most 1032 times, and real weights hardly at all.
constexpr uint64_t kMaxExpansion = 64;
constexpr size_t kMaxDepth = 12;
// About what listing a tensor takes besides its name.
constexpr uint64_t kListingBytes = 128;

// Types that weights cannot have. A legacy file's storages follow each other, so their sizes matter all the same.
constexpr auto kOtherStorageBytes = std::to_array<std::pair<std::string_view, int64_t>>({
    {".ComplexDoubleStorage", 16},
    {".ComplexFloatStorage", 8},
    {".QInt32Storage", 4},
    {".QInt8Storage", 1},
    {".QUInt8Storage", 1},
    {".UntypedStorage", 1},
});

bool IsTensor(const Object& object) { return IsCallOf(object, "torch._utils._rebuild_"); }

// The tuple ("storage", type, key, device, size) that stands for a storage in the pickle.
bool IsStorage(const Object& object) {
  return object.kind == Kind::kPersistent && object.arguments->items.size() >= 5 &&
         object.arguments->items[0]->text == "storage";
}

const std::string& KeyOf(const Object& storage) { return storage.arguments->items[2]->text; }

bool IsModule(const Object& object) {
  return object.kind == Kind::kCall && object.state != nullptr &&
         std::ranges::any_of(object.state->items, [](const Object* item) { return item->text == "_parameters"; });
}

// How many objects IsModule and ChildrenOf look at.
size_t CountParts(const Object& object) {
  const bool has_argument = object.kind == Kind::kCall && !object.arguments->items.empty();
  return object.items.size() + (object.state == nullptr ? 0 : object.state->items.size()) +
         (has_argument ? object.arguments->items[0]->items.size() : 0);
}

// The items of a list by their numbers, or those of a dict by their keys.
Entries ChildrenOf(const Object& object) {
  Entries children = EntriesOf(object);
  const std::vector<const Object*>& items = object.items;
  if (object.kind == Kind::kSequence) {
    for (size_t i = 0; i < items.size(); ++i) children.emplace_back(std::to_string(i), items[i]);
    return children;
  }
  for (size_t i = 0; i + 1 < items.size(); i += 2) {
    if (items[i]->kind == Kind::kInteger) children.emplace_back(std::to_string(items[i]->integer), items[i + 1]);
    // A script's own subclass of dict.
    if (items[i]->kind == Kind::kText && !IsDict(object)) {
      children.emplace_back(items[i]->text.substr(0, 1024), items[i + 1]);
    }
  }
  return children;
}

// The tensors that it lists keep it alive.
class TorchFile : public std::enable_shared_from_this<TorchFile> {
 public:
  TorchFile(std::string_view bytes, std::string name) : bytes_(bytes), name_(std::move(name)) {}

  SavedTensors List() {
    const Object& root = bytes_.starts_with("PK") ? OpenZip() : OpenLegacy();
    SavedTensors saved;
    if (root.kind == Kind::kCall && !IsDict(root) && !IsTensor(root)) saved.pickled_model = root.callee->text;
    std::vector<const Object*> path;
    ListWithin(root, "", path, saved);
    return saved;
  }

 private:
  const Object& OpenLegacy() {
    ByteReader reader(bytes_, name_);
    // The magic number, the protocol's version, and facts about the machine that wrote it.
    for (int i = 0; i < 3; ++i) const Pickle skipped(reader);
    const Pickle& content = content_.emplace(reader);
    std::map<std::string, const Object*> described;
    for (const Object& object : content.objects()) {
      if (IsStorage(object)) described.emplace(KeyOf(object), &object);
    }
    const Pickle keys(reader);
    for (const Object* key : keys.root().items) {
      if (!described.contains(key->text)) Fail("it lists a storage that no tensor uses");
      const uint64_t count = std::min<uint64_t>(reader.Number<uint64_t>(), bytes_.size());
      legacy_storages_[key->text] = reader.Take(count * ElementBytes(*described[key->text]));
    }
    return content.root();
  }

  const Object& OpenZip() {
    zip_source_t* source = zip_source_buffer_create(bytes_.data(), bytes_.size(), 0, nullptr);
    zip_.reset(zip_open_from_source(source, ZIP_RDONLY, nullptr));
    if (!zip_) {
      zip_source_free(source);
      throw InputError("{} is truncated or damaged: its zip directory cannot be read.", name_);
    }
    const int64_t pickle_index = zip_name_locate(zip_.get(), "data.pkl", ZIP_FL_NODIR | ZIP_FL_ENC_RAW);
    if (pickle_index < 0) throw InputError("{} is a zip archive, but not one that torch.save wrote.", name_);
    const std::string pickle_name = zip_get_name(zip_.get(), pickle_index, ZIP_FL_ENC_RAW);
    folder_ = pickle_name.substr(0, pickle_name.rfind('/') + 1);
    const std::string pickle_bytes = ReadEntry(zip_.get(), pickle_name);
    ByteReader reader(pickle_bytes, name_);
    return content_.emplace(reader).root();
  }

  // Valid until the next call.
  std::string_view ReadStorage(const std::string& key) {
    if (!zip_) return legacy_storages_[key];
    if (key != last_key_) last_storage_ = ReadEntry(zip_.get(), folder_ + "data/" + key);
    last_key_ = key;
    return last_storage_;
  }

  [[noreturn]] void Fail(std::string_view problem) const { throw InputError("{} is damaged: {}.", name_, problem); }

  uint64_t Budget() const { return kMaxExpansion * bytes_.size(); }

  std::string ReadEntry(zip_t* zip, const std::string& entry) const {
    zip_stat_t status;
    if (zip_stat(zip, entry.c_str(), ZIP_FL_ENC_RAW, &status) != 0) Fail("it lacks " + entry);
    if (status.size > Budget()) Fail(entry + " declares an absurd size");
    const std::unique_ptr<zip_file_t, decltype(&zip_fclose)> file(zip_fopen_index(zip, status.index, 0), zip_fclose);
    // The checksum is verified by the read that meets the end.
    std::string bytes(status.size + 1, '\0');
    if (!file || std::cmp_not_equal(zip_fread(file.get(), bytes.data(), bytes.size()), status.size) ||
        zip_fread(file.get(), &bytes.back(), 1) != 0) {
      Fail(entry + " does not match its checksum");
    }
    bytes.pop_back();
    return bytes;
  }

  // A pickle may hold one object in many places, and so unfold without bound.
  void ChargeListing(uint64_t bytes) {
    listed_bytes_ += bytes;
    if (listed_bytes_ > Budget()) Fail("its dicts and lists unfold to an absurd size");
  }

  // `path` holds the objects that contain this one.
  void ListWithin(const Object& object, const std::string& name, std::vector<const Object*>& path,
                  SavedTensors& saved) {
    if (path.size() == kMaxDepth || std::ranges::count(path, &object) > 0) return;
    ChargeListing(CountParts(object));
    if (IsModule(object)) saved.pickled_model = object.callee->text;
    path.push_back(&object);
    for (const auto& [key, child] : ChildrenOf(object)) {
      ChargeListing(key.size());
      if (child->kind != Kind::kCall && child->items.empty()) continue;
      const std::string child_name = name.empty() ? key : fmt::format("{}.{}", name, key);
      ChargeListing(child_name.size() + (IsTensor(*child) ? kListingBytes : 0));
      if (!IsTensor(*child)) {
        ListWithin(*child, child_name, path, saved);
        continue;
      }
      const auto read = [file = shared_from_this(), child_name, tensor = child] {
        return file->ReadTensor(child_name, *tensor);
      };
      saved.list.push_back(
          {.name = child_name, .holder = name, .read = [read] { return read().AsFloats(); }, .read_stored = read});
    }
    path.pop_back();
  }

  int64_t ElementBytes(const Object& storage) const {
    for (const auto& [type, bytes] : kOtherStorageBytes) {
      if (storage.arguments->items[1]->text.ends_with(type)) return bytes;
    }
    return TypeOf(storage).bytes;
  }

  const ElementType& TypeOf(const Object& storage) const {
    const std::string& type = storage.arguments->items[1]->text;
    for (const ElementType& known : ElementTypes()) {
      if (type.ends_with(known.torch_storage)) return known;
    }
    throw InputError("{} holds numbers in a {}. Save them as float32.", name_, type);
  }

  std::vector<int64_t> Sizes(const Object& tuple) const {
    if (tuple.items.size() > kMaxAxes) Fail("a tensor has more than 8 axes");
    std::vector<int64_t> sizes;
    for (const Object* item : tuple.items) {
      if (item->kind != Kind::kInteger || item->integer < 0 || item->integer >= kMaxElements) {
        Fail("a size is out of range");
      }
      sizes.push_back(item->integer);
    }
    return sizes;
  }

  StoredTensor ReadTensor(const std::string& name, const Object& object) {
    const bool is_parameter = IsCallOf(object, "torch._utils._rebuild_parameter") && !object.arguments->items.empty();
    // The arguments are the storage, the offset, the shape and the strides.
    const Object& call = is_parameter ? *object.arguments->items[0] : object;
    if (!IsCallOf(call, "torch._utils._rebuild_tensor") || call.arguments->items.size() < 4 ||
        !IsStorage(*call.arguments->items[0])) {
      throw InputError("{}: {} is not a plain, dense tensor.", name_, name);
    }
    const std::vector<const Object*>& arguments = call.arguments->items;
    const ElementType& type = TypeOf(*arguments[0]);
    const std::string_view storage = ReadStorage(KeyOf(*arguments[0]));
    StoredTensor tensor{.shape = Sizes(*arguments[2]), .type = &type};
    const std::vector<int64_t> strides = Sizes(*arguments[3]);
    const int64_t offset = arguments[1]->integer;
    if (strides.size() != tensor.shape.size() || offset < 0 || offset > std::ssize(storage)) {
      Fail(name + " has a wrong layout");
    }
    uint64_t count = 1;
    for (const int64_t size : tensor.shape) {
      if (__builtin_mul_overflow(count, size, &count) || count > Budget() - elements_) {
        Fail(name + " declares an absurd size");
      }
    }
    elements_ += count;
    tensor.identity = fmt::format("{} {} {}", KeyOf(*arguments[0]), offset, ShapeText(strides));
    tensor.bytes.reserve(count * type.bytes);
    for (int64_t i = 0; std::cmp_less(i, count); ++i) {
      int64_t position = offset;
      int64_t rest = i;
      for (size_t axis = strides.size(); axis-- > 0; rest /= tensor.shape[axis]) {
        position += rest % tensor.shape[axis] * strides[axis];
      }
      if (position >= std::ssize(storage) / type.bytes) Fail(name + " reaches beyond its data");
      tensor.bytes += storage.substr(position * type.bytes, type.bytes);
    }
    return tensor;
  }

  std::string_view bytes_;
  std::string name_;
  std::optional<Pickle> content_;
  std::map<std::string, std::string_view> legacy_storages_;
  std::unique_ptr<zip_t, decltype(&zip_discard)> zip_{nullptr, zip_discard};
  std::string folder_;
  // Many tensors may lie in one storage.
  std::optional<std::string> last_key_;
  std::string last_storage_;
  uint64_t listed_bytes_ = 0;
  uint64_t elements_ = 0;
};

}  // namespace

bool IsTorchFile(std::string_view bytes) {
  return bytes.starts_with("PK") ||
         (bytes.starts_with('\x80') && bytes.substr(0, 32).find(kLegacyMagic) != std::string_view::npos);
}

SavedTensors ParseTorchFile(std::string_view bytes, const std::string& name) {
  return std::make_shared<TorchFile>(bytes, name)->List();
}

}  // namespace ttq
