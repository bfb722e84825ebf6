#include "base/known_keys.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

namespace ttq {
namespace {

using Field = google::protobuf::FieldDescriptor;
using google::protobuf::Message;

// The highest number that each message and enum had in the first release, whose workers do not say what they know.
// This never changes.
constexpr auto kFirstRelease = std::to_array<std::pair<std::string_view, int>>({{"Spec", 10},
                                                                                {"ModelSpec", 4},
                                                                                {"DataSpec", 20},
                                                                                {"QuantSpec", 11},
                                                                                {"LayerRule", 4},
                                                                                {"TrainSpec", 23},
                                                                                {"DistillSpec", 4},
                                                                                {"ResourcesSpec", 8},
                                                                                {"SearchSpec", 8},
                                                                                {"Searcher", 4},
                                                                                {"Crop", 3},
                                                                                {"Origin", 2},
                                                                                {"Method", 8},
                                                                                {"ScaleInit", 3},
                                                                                {"Optimizer", 3},
                                                                                {"Schedule", 3},
                                                                                {"Precision", 3},
                                                                                {"Device", 2}});

bool IsLater(const std::string& type, int number) {
  const auto* found = std::ranges::find(kFirstRelease, type, &decltype(kFirstRelease)::value_type::first);
  return found == kFirstRelease.end() || number > found->second;
}

// A sweep holds values of any kind, and no trial has one.
bool IsSection(const Field& field) { return field.message_type() != nullptr && field.name() != "sweep"; }

std::string ChoiceOf(const std::string& key, const google::protobuf::EnumValueDescriptor& choice) {
  std::string word = choice.name().substr(choice.type()->value(0)->name().rfind('_') + 1);
  for (char& letter : word) letter = letter == '_' ? '-' : static_cast<char>(std::tolower(letter));
  return fmt::format("{}={}", key, word);
}

void AddKeys(const google::protobuf::Descriptor& section, const std::string& prefix, std::vector<std::string>& keys) {
  for (int i = 0; i < section.field_count(); ++i) {
    const Field& field = *section.field(i);
    const std::string key = prefix + field.name();
    keys.push_back(key);
    if (IsSection(field)) AddKeys(*field.message_type(), key + ".", keys);
    for (int j = 1; field.enum_type() != nullptr && j < field.enum_type()->value_count(); ++j) {
      keys.push_back(ChoiceOf(key, *field.enum_type()->value(j)));
    }
  }
}

// Calls `visit` with each section that is set, its prefix and the fields that are set in it.
void VisitSections(const Message& section, const std::string& prefix, const auto& visit) {
  const google::protobuf::Reflection& access = *section.GetReflection();
  std::vector<const Field*> fields;
  access.ListFields(section, &fields);
  visit(section, prefix, fields);
  for (const Field* field : fields) {
    if (!IsSection(*field)) continue;
    const std::string inner = prefix + field->name() + ".";
    if (!field->is_repeated()) VisitSections(access.GetMessage(section, field), inner, visit);
    for (int i = 0; field->is_repeated() && i < access.FieldSize(section, field); ++i) {
      VisitSections(access.GetRepeatedMessage(section, field, i), inner, visit);
    }
  }
}

bool IsChoice(const Field& field) { return field.enum_type() != nullptr && !field.is_repeated(); }

}  // namespace

std::vector<std::string> KnownKeys() {
  std::vector<std::string> keys;
  AddKeys(*v1::Spec::descriptor(), "", keys);
  return keys;
}

std::vector<std::string> LaterKeysOf(const v1::Spec& spec) {
  std::vector<std::string> keys;
  VisitSections(
      spec, "", [&](const Message& section, const std::string& prefix, const std::vector<const Field*>& fields) {
        for (const Field* field : fields) {
          if (IsLater(section.GetDescriptor()->name(), field->number())) keys.push_back(prefix + field->name());
          if (!IsChoice(*field)) continue;
          const google::protobuf::EnumValueDescriptor& choice = *section.GetReflection()->GetEnum(section, field);
          if (IsLater(choice.type()->name(), choice.number())) keys.push_back(ChoiceOf(prefix + field->name(), choice));
        }
      });
  // With these values, they ask for what that release did anyway.
  if (spec.quant().float_bits() == 32) std::erase(keys, "quant.float_bits");
  if (spec.quant().depthwise()) std::erase(keys, "quant.depthwise");
  return keys;
}

bool HasUnknownKeys(const v1::Spec& spec) {
  bool has_any = false;
  VisitSections(
      spec, "", [&](const Message& section, const std::string& /*prefix*/, const std::vector<const Field*>& fields) {
        const google::protobuf::Reflection& access = *section.GetReflection();
        has_any = has_any || !access.GetUnknownFields(section).empty() ||
                  std::ranges::any_of(fields, [&](const Field* field) {
                    return IsChoice(*field) &&
                           field->enum_type()->FindValueByNumber(access.GetEnumValue(section, field)) == nullptr;
                  });
      });
  return has_any;
}

}  // namespace ttq
