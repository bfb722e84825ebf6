#include "data/formats/cifar_pickle.h"

#include "base/text.h"
#include "formats/torch/pickle.h"

namespace ttq {
namespace {

using Object = Pickle::Object;

// CIFAR-100 puts "fine_" before its keys.
const Object& Entry(const Pickle& pickle, const std::string& key, const std::string& name) {
  for (const auto& [found, value] : EntriesOf(pickle.root())) {
    if (found == key || found == "fine_" + key) return *value;
  }
  throw InputError("{} is not one of CIFAR's files: it has no entry \"{}\".", name, key);
}

bool IsByteType(const Object& type) {
  return IsCallOf(type, "numpy.dtype") && !type.arguments->items.empty() && BytesOf(*type.arguments->items[0]) == "u1";
}

bool IsTableOfImages(const Object& shape) {
  return shape.items.size() == 2 && shape.items[1]->integer == kCifarImageBytes;
}

// NumPy pickles an array as the state (version, shape, type, is Fortran's order, bytes), and from protocol 5 on as a
// call with (bytes, type, shape, order).
std::string PlanesOf(const Object& array, const std::string& name) {
  if (array.state != nullptr && array.state->items.size() == 5) {
    const std::vector<const Object*>& parts = array.state->items;
    if (IsTableOfImages(*parts[1]) && IsByteType(*parts[2]) && parts[3]->integer == 0) return BytesOf(*parts[4]);
  } else if (IsCallOf(array, "numpy.") && array.arguments->items.size() >= 4) {
    const std::vector<const Object*>& parts = array.arguments->items;
    if (IsTableOfImages(*parts[2]) && IsByteType(*parts[1]) && parts[3]->text == "C") return BytesOf(*parts[0]);
  }
  throw InputError("{}: its data is not a NumPy array of uint8 with a row of {} for each image.", name,
                   kCifarImageBytes);
}

}  // namespace

CifarRecords ParseCifarPickle(std::string_view bytes, const std::string& name) {
  ByteReader reader(bytes, name);
  const Pickle pickle(reader);
  CifarRecords records{.planes = PlanesOf(Entry(pickle, "data", name), name)};
  for (const Object* label : Entry(pickle, "labels", name).items) {
    if (label->kind == Pickle::Kind::kInteger) records.labels.push_back(label->integer);
  }
  if (records.labels.empty() || std::ssize(records.planes) != std::ssize(records.labels) * kCifarImageBytes) {
    throw InputError("{}: its labels are not a list of Python's integers, one for each of its {} images.", name,
                     records.planes.size() / kCifarImageBytes);
  }
  return records;
}

std::vector<std::string> ParseCifarPickleClasses(std::string_view bytes, const std::string& name) {
  ByteReader reader(bytes, name);
  const Pickle pickle(reader);
  std::vector<std::string> classes;
  for (const Object* label : Entry(pickle, "label_names", name).items) {
    classes.push_back(ValidUtf8(BytesOf(*label).substr(0, 1024)));
  }
  return classes;
}

}  // namespace ttq
