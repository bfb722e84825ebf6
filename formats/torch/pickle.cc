#include "formats/torch/pickle.h"

#include <cstring>
#include <unordered_map>

#include "base/error.h"
#include "base/text.h"

namespace ttq {
namespace {

using Kind = Pickle::Kind;
using Object = Pickle::Object;

// A state dict takes about 15 for each tensor.
constexpr size_t kMaxObjects = 4'000'000;

// Named as in Python's pickle module.
enum class Op : uint8_t {
  kMark = '(',
  kEmptyTuple = ')',
  kStop = '.',
  kPop = '0',
  kPopMark = '1',
  kBinBytes = 'B',
  kShortBinBytes = 'C',
  kBinFloat = 'G',
  kBinInt = 'J',
  kBinInt1 = 'K',
  kBinInt2 = 'M',
  kNone = 'N',
  kBinPersId = 'Q',
  kReduce = 'R',
  kBinString = 'T',
  kShortBinString = 'U',
  kBinUnicode = 'X',
  kEmptyList = ']',
  kAppend = 'a',
  kBuild = 'b',
  kGlobal = 'c',
  kAppends = 'e',
  kBinGet = 'h',
  kLongBinGet = 'j',
  kBinPut = 'q',
  kLongBinPut = 'r',
  kSetItem = 's',
  kTuple = 't',
  kSetItems = 'u',
  kEmptyDict = '}',
  kProto = 0x80,
  kNewObj = 0x81,
  kTuple1 = 0x85,
  kTuple2 = 0x86,
  kTuple3 = 0x87,
  kNewTrue = 0x88,
  kNewFalse = 0x89,
  kLong1 = 0x8A,
  kLong4 = 0x8B,
  kShortBinUnicode = 0x8C,
  kBinUnicode8 = 0x8D,
  kBinBytes8 = 0x8E,
  kEmptySet = 0x8F,
  kAddItems = 0x90,
  kFrozenSet = 0x91,
  kNewObjEx = 0x92,
  kStackGlobal = 0x93,
  kMemoize = 0x94,
  kFrame = 0x95,
  kByteArray8 = 0x96,
};

class Machine {
 public:
  Machine(ByteReader& reader, std::deque<Object>& objects) : reader_(reader), objects_(objects) {}

  const Object* Run() {
    while (true) {
      const auto op = static_cast<Op>(reader_.Number<uint8_t>());
      if (op == Op::kStop) return Pop();
      if (!PushValue(op) && !FillContainer(op) && !RecordCall(op) && !KeepBooks(op)) {
        Fail(fmt::format("it has the unknown pickle instruction {:#04x}", static_cast<int>(op)));
      }
    }
  }

 private:
  // Each of these four returns whether the instruction was one of its own.
  bool PushValue(Op op) {
    switch (op) {
      case Op::kNone: Push(Kind::kOther); break;
      case Op::kBinFloat:
        reader_.Take(8);
        Push(Kind::kOther);
        break;
      case Op::kNewTrue: Push(Kind::kInteger).integer = 1; break;
      case Op::kNewFalse: Push(Kind::kInteger); break;
      case Op::kBinInt: Push(Kind::kInteger).integer = reader_.Number<int32_t>(); break;
      case Op::kBinInt1: Push(Kind::kInteger).integer = reader_.Number<uint8_t>(); break;
      case Op::kBinInt2: Push(Kind::kInteger).integer = reader_.Number<uint16_t>(); break;
      case Op::kLong1: PushLong(Counted<uint8_t>()); break;
      case Op::kLong4: PushLong(Counted<uint32_t>()); break;
      case Op::kShortBinBytes:
      case Op::kShortBinString:
      case Op::kShortBinUnicode: Push(Kind::kText).text = Counted<uint8_t>(); break;
      case Op::kBinBytes:
      case Op::kBinString:
      case Op::kBinUnicode: Push(Kind::kText).text = Counted<uint32_t>(); break;
      case Op::kBinBytes8:
      case Op::kBinUnicode8:
      case Op::kByteArray8: Push(Kind::kText).text = Counted<uint64_t>(); break;
      case Op::kEmptyDict: Push(Kind::kDict); break;
      case Op::kEmptyList:
      case Op::kEmptySet:
      case Op::kEmptyTuple: Push(Kind::kSequence); break;
      default: return false;
    }
    return true;
  }

  bool FillContainer(Op op) {
    switch (op) {
      case Op::kTuple1: PushTuple(PopMany(1)); break;
      case Op::kTuple2: PushTuple(PopMany(2)); break;
      case Op::kTuple3: PushTuple(PopMany(3)); break;
      case Op::kTuple:
      case Op::kFrozenSet: PushTuple(PopToMark()); break;
      case Op::kAppend: AddToTop(PopMany(1)); break;
      case Op::kSetItem: AddToTop(PopMany(2)); break;
      case Op::kAppends:
      case Op::kAddItems:
      case Op::kSetItems: AddToTop(PopToMark()); break;
      default: return false;
    }
    return true;
  }

  bool RecordCall(Op op) {
    switch (op) {
      case Op::kGlobal: {
        const std::string_view module = Line();
        PushGlobal(module, Line());
        break;
      }
      case Op::kStackGlobal: {
        const std::vector<const Object*> names = PopMany(2);
        PushGlobal(names[0]->text, names[1]->text);
        break;
      }
      case Op::kReduce:
      case Op::kNewObj:
      case Op::kNewObjEx: {
        const std::vector<const Object*> parts = PopMany(op == Op::kNewObjEx ? 3 : 2);
        Object& call = Push(Kind::kCall);
        call.callee = parts[0];
        call.arguments = parts[1];
        break;
      }
      case Op::kBinPersId: {
        const Object* id = Pop();
        Push(Kind::kPersistent).arguments = id;
        break;
      }
      default: return false;
    }
    return true;
  }

  bool KeepBooks(Op op) {
    switch (op) {
      case Op::kProto: reader_.Take(1); break;
      case Op::kFrame: reader_.Take(8); break;
      case Op::kMark: marks_.push_back(stack_.size()); break;
      case Op::kBuild: {
        const Object* state = Pop();
        Top()->state = state;
        break;
      }
      case Op::kPop: Pop(); break;
      case Op::kPopMark: PopToMark(); break;
      case Op::kBinPut: Remember(reader_.Number<uint8_t>()); break;
      case Op::kLongBinPut: Remember(reader_.Number<uint32_t>()); break;
      case Op::kMemoize: Remember(memo_.size()); break;
      case Op::kBinGet: Recall(reader_.Number<uint8_t>()); break;
      case Op::kLongBinGet: Recall(reader_.Number<uint32_t>()); break;
      default: return false;
    }
    return true;
  }

  [[noreturn]] void Fail(std::string_view problem) const {
    throw InputError("{} is damaged: {}.", reader_.name(), problem);
  }

  template <typename Length>
  std::string_view Counted() {
    return reader_.Take(reader_.Number<Length>());
  }

  std::string_view Line() {
    const std::string_view line = reader_.Take(reader_.rest().find('\n'));
    reader_.Take(1);
    return line;
  }

  Object& Push(Kind kind) {
    if (objects_.size() == kMaxObjects) Fail(fmt::format("it holds more than {} objects", kMaxObjects));
    stack_.push_back(&objects_.emplace_back(Object{.kind = kind}));
    return *stack_.back();
  }

  void PushLong(std::string_view bytes) {
    Object& object = Push(bytes.size() > 8 ? Kind::kOther : Kind::kInteger);
    if (bytes.empty() || bytes.size() > 8) return;
    object.integer = (bytes.back() & 0x80) != 0 ? -1 : 0;
    std::memcpy(&object.integer, bytes.data(), bytes.size());
  }

  void PushGlobal(std::string_view module, std::string_view name) {
    if (module.size() + name.size() > 256) Fail("a name in it is too long");
    Push(Kind::kGlobal).text = fmt::format("{}.{}", module, name);
  }

  void PushTuple(std::vector<const Object*> items) { Push(Kind::kSequence).items = std::move(items); }

  void AddToTop(const std::vector<const Object*>& items) {
    Object* top = Top();
    top->items.insert(top->items.end(), items.begin(), items.end());
  }

  Object* Top() {
    if (stack_.empty()) Fail("its pickle stack runs empty");
    return stack_.back();
  }

  const Object* Pop() { return PopMany(1).front(); }

  std::vector<const Object*> PopMany(size_t count) {
    if (count > stack_.size()) Fail("its pickle stack runs empty");
    std::vector<const Object*> items(stack_.end() - static_cast<ptrdiff_t>(count), stack_.end());
    stack_.resize(stack_.size() - count);
    return items;
  }

  std::vector<const Object*> PopToMark() {
    if (marks_.empty() || marks_.back() > stack_.size()) Fail("a pickle mark is missing");
    const size_t count = stack_.size() - marks_.back();
    marks_.pop_back();
    return PopMany(count);
  }

  void Remember(size_t key) { memo_[key] = Top(); }

  void Recall(size_t key) {
    const auto found = memo_.find(key);
    if (found == memo_.end()) Fail("it refers to an object that it has not defined");
    stack_.push_back(found->second);
  }

  ByteReader& reader_;
  std::deque<Object>& objects_;
  std::vector<Object*> stack_;
  std::vector<size_t> marks_;
  std::unordered_map<size_t, Object*> memo_;
};

}  // namespace

Pickle::Pickle(ByteReader& reader) : root_(Machine(reader, objects_).Run()) {}

bool IsCallOf(const Object& object, std::string_view prefix) {
  return object.kind == Kind::kCall && object.callee->kind == Kind::kGlobal && object.callee->text.starts_with(prefix);
}

bool IsDict(const Object& object) { return object.kind == Kind::kDict || IsCallOf(object, "collections."); }

Pickle::Entries EntriesOf(const Object& dict) {
  Pickle::Entries entries;
  if (!IsDict(dict)) return entries;
  const auto add = [&](const Object* key, const Object* value) {
    if (std::string text = BytesOf(*key); !text.empty() && text.size() <= 1024) {
      entries.emplace_back(std::move(text), value);
    }
  };
  // Python 2 pickled an OrderedDict as a call with a list of pairs.
  if (dict.kind == Kind::kCall && !dict.arguments->items.empty()) {
    for (const Object* pair : dict.arguments->items[0]->items) {
      if (pair->items.size() == 2) add(pair->items[0], pair->items[1]);
    }
  }
  for (size_t i = 0; i + 1 < dict.items.size(); i += 2) add(dict.items[i], dict.items[i + 1]);
  return entries;
}

std::string BytesOf(const Object& object) {
  if (object.kind == Kind::kText) return object.text;
  // Protocol 2 has no bytes, so Python 3 writes them as text to be encoded as Latin-1.
  std::string bytes;
  if (!IsCallOf(object, "_codecs.encode") || object.arguments->items.empty()) return bytes;
  for (std::string_view rest = object.arguments->items[0]->text; !rest.empty();) {
    bytes += static_cast<char>(TakeCodePoint(rest));
  }
  return bytes;
}

}  // namespace ttq
