#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"

namespace ttq {

// A Python pickle as inert data. Where Python would import a name or call it, this only records that it would.
class Pickle {
 public:
  enum class Kind : uint8_t {
    kOther,       // None, a float, a huge integer
    kInteger,     // or a bool
    kText,        // or bytes
    kSequence,    // a tuple, list or set
    kDict,        // `items` holds keys and values in turn
    kGlobal,      // `text` is "module.name"
    kCall,        // `callee` with `arguments`; `items` is what was put into the result, as for a list or a dict
    kPersistent,  // `arguments` is the id of something stored outside the pickle
  };

  // Objects may be shared, and may contain themselves.
  struct Object {
    Kind kind = Kind::kOther;
    int64_t integer = 0;
    std::string text;
    std::vector<const Object*> items;
    const Object* callee = nullptr;
    const Object* arguments = nullptr;
    // What the object would be given as its attributes.
    const Object* state = nullptr;
  };

  using Entries = std::vector<std::pair<std::string, const Object*>>;

  // Reads one pickle of protocol 2 to 5 and leaves `reader` after it. Throws InputError.
  explicit Pickle(ByteReader& reader);
  Pickle(const Pickle&) = delete;
  Pickle& operator=(const Pickle&) = delete;

  const Object& root() const { return *root_; }
  const std::deque<Object>& objects() const { return objects_; }

 private:
  std::deque<Object> objects_;
  const Object* root_;
};

// Whether it is a call of something whose name starts so.
bool IsCallOf(const Pickle::Object& object, std::string_view prefix);
bool IsDict(const Pickle::Object& object);
// The entries whose keys are text or bytes. Empty if it is no dict.
Pickle::Entries EntriesOf(const Pickle::Object& dict);
// The content of text or bytes, however the protocol spells them.
std::string BytesOf(const Pickle::Object& object);

}  // namespace ttq
