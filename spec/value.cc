#include "spec/value.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "base/text.h"
#include "spec/separators.h"

namespace ttq {
namespace {

using Field = Key::Field;

constexpr size_t kMaxTextBytes = 1024;

// Values travel as doubles, which hold whole numbers exactly below 2^53.
double LargestInteger(const Key& key) {
  return key.field().cpp_type() == Field::CPPTYPE_INT32 ? INT32_MAX : 0x1p53 - 1;
}

// The one number with choices, which a key's options cannot express.
bool IsFloatBits(const Key& key) { return key.name() == "quant.float_bits"; }

bool InRange(const Key& key, double number) {
  const v1::KeyOptions& options = key.options();
  if (!std::isfinite(number)) return false;
  if (IsFloatBits(key)) return number == 8 || number == 16 || number == 32;
  if (IsInteger(key) && (number != std::floor(number) || std::abs(number) > LargestInteger(key))) return false;
  return (!options.has_at_least() || number >= options.at_least()) &&
         (!options.has_above() || number > options.above()) &&
         (!options.has_at_most() || number <= options.at_most()) && (!options.has_below() || number < options.below());
}

std::vector<std::string> ItemKeyNames(const Key& key) {
  std::vector<std::string> names;
  for (const Key& part : key.ItemKeys()) names.push_back(part.field().name());
  return names;
}

void CheckItem(const Key& key, const google::protobuf::Struct& item) {
  const std::vector<Key> parts = key.ItemKeys();
  for (const auto& [name, value] : item.fields()) {
    const auto part = std::ranges::find(parts, key.name() + "." + name, &Key::name);
    if (part == parts.end()) {
      throw KeyError(key.name(), "{}.{} is not a known key. Use {}.", key.name(), name, JoinChoices(ItemKeyNames(key)));
    }
    CheckValue(*part, value);
    for (const Key& other : parts) {
      if (part->Excludes(other) && item.fields().contains(other.field().name())) {
        throw KeyError(key.name(), "An item of {} has both {} and {}. Keep one of them.", key.name(), name,
                       other.field().name());
      }
    }
  }
}

bool Fits(const Key& key, const Value& value) {
  if (key.field().message_type() != nullptr) return value.has_struct_value();
  if (IsNumber(key)) return value.has_number_value() && InRange(key, value.number_value());
  if (key.field().cpp_type() == Field::CPPTYPE_BOOL) return value.has_bool_value();
  const std::string& text = value.string_value();
  if (key.field().enum_type() != nullptr) return std::ranges::count(ChoiceNames(*key.field().enum_type()), text) > 0;
  return !text.empty() && text.size() <= kMaxTextBytes && text.find('\0') == std::string::npos;
}

// As in [32, 32] or 32x32.
bool IsHeightAndWidth(const Key& key, const Value& value) {
  if (key.name() != "data.image_size" && key.name() != "data.resize") return false;
  return value.list_value().values_size() == 2 || value.string_value().find_first_of("x(") != std::string::npos;
}

std::string Hint(const Key& key, const Value& value) {
  if (IsHeightAndWidth(key, value)) {
    return fmt::format(" It is both height and width, so give one number. To try several, put {} under sweep.",
                       key.name());
  }
  if (value.has_list_value() && !key.field().is_repeated()) {
    return fmt::format(" To try each of them, put {} under sweep.", key.name());
  }
  const std::string& text = value.string_value();
  const double number = value.number_value();
  if (IsInteger(key) && number > LargestInteger(key)) {
    return fmt::format(" The largest is {:.0f}.", LargestInteger(key));
  }
  if (text.find('\0') != std::string::npos) return " It may not hold a NUL.";
  if (!IsNumber(key)) return "";
  if (const std::string advice = SeparatorAdvice(text, IsInteger(key)); !advice.empty()) return " " + advice;
  if (IsInteger(key)) return "";
  if (key.name() == "data.mean" || key.name() == "data.std") {
    return number > 1 ? " It applies to pixels / 255, so divide it by 255." : "";
  }
  const std::optional<double> written = ParsePercent(text);
  const double percent = written.value_or(number);
  if (written || (key.options().below() == 1 && percent > 1 && percent < 100)) {
    return fmt::format(" For {:g} %, write {:g}.", percent, percent / 100);
  }
  return "";
}

}  // namespace

bool IsInteger(const Key& key) {
  return key.field().cpp_type() == Field::CPPTYPE_INT32 || key.field().cpp_type() == Field::CPPTYPE_INT64;
}

bool IsNumber(const Key& key) { return IsInteger(key) || key.field().cpp_type() == Field::CPPTYPE_DOUBLE; }

std::optional<double> ParseNumber(std::string_view text) {
  std::string digits(Trim(text));
  if (digits.starts_with('+')) digits.erase(0, 1);
  std::erase(digits, '_');
  double number = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
  if (error != std::errc() || end != digits.data() + digits.size() || !std::isfinite(number)) return std::nullopt;
  return number;
}

std::optional<double> ParsePercent(std::string_view text) {
  if (!text.ends_with('%')) return std::nullopt;
  std::string digits(text.substr(0, text.size() - 1));
  std::ranges::replace(digits, ',', '.');
  return ParseNumber(digits);
}

std::optional<bool> ParseSwitch(std::string_view text) {
  const std::string word = Lower(Trim(text));
  if (word == "true" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "no" || word == "off") return false;
  return std::nullopt;
}

Value ParseScalar(const Key& key, std::string_view text) {
  Value value;
  value.set_string_value(ValidUtf8(text));
  std::string word = Lower(Trim(value.string_value()));
  if (IsNumber(key)) {
    if (const std::optional<double> number = ParseNumber(text)) value.set_number_value(*number);
  } else if (key.field().cpp_type() == Field::CPPTYPE_BOOL) {
    if (const std::optional<bool> on = ParseSwitch(text)) value.set_bool_value(*on);
  } else if (key.field().enum_type() != nullptr) {
    std::ranges::replace(word, '_', '-');
    if (std::ranges::count(ChoiceNames(*key.field().enum_type()), word) > 0) value.set_string_value(word);
  }
  return value;
}

void CheckValue(const Key& key, const Value& value) {
  const auto check = [&](const Value& item, std::string_view verb) {
    if (Fits(key, item)) {
      CheckItem(key, item.struct_value());
      return;
    }
    std::string shown = Printable(ValueText(item));
    if (shown.size() > 80) shown = ValidUtf8(shown.substr(0, 80)) + "...";
    throw KeyError(key.name(), "{} {} {}, but must be {}.{}", key.name(), verb, shown, Allowed(key), Hint(key, item));
  };
  if (key.field().is_repeated() && value.has_list_value()) {
    for (const Value& item : value.list_value().values()) check(item, "holds");
  } else if (!value.has_null_value()) {
    check(value, "is");
  }
}

std::string Allowed(const Key& key) {
  const bool many = key.field().is_repeated();
  if (key.field().message_type() != nullptr) return "sections with " + JoinChoices(ItemKeyNames(key));
  if (key.field().enum_type() != nullptr) return JoinChoices(ChoiceNames(*key.field().enum_type()));
  if (key.field().cpp_type() == Field::CPPTYPE_BOOL) return "true or false";
  if (IsFloatBits(key)) return "8, 16 or 32";
  if (!IsNumber(key)) return fmt::format("{} of 1 to {} bytes", many ? "texts" : "text", kMaxTextBytes);
  const v1::KeyOptions& options = key.options();
  std::vector<std::string> bounds;
  if (options.has_at_least()) bounds.push_back(fmt::format("at least {}", options.at_least()));
  if (options.has_above()) bounds.push_back(fmt::format("above {}", options.above()));
  if (options.has_at_most()) bounds.push_back(fmt::format("at most {}", options.at_most()));
  if (options.has_below()) bounds.push_back(fmt::format("below {}", options.below()));
  const char* noun = IsInteger(key) ? "a whole number" : "a number";
  return fmt::format("{} {}", many ? "numbers" : noun, Join(bounds, " and "));
}

std::string ValueText(const Value& value) {
  switch (value.kind_case()) {
    case Value::kNumberValue: return fmt::format("{}", value.number_value());
    case Value::kStringValue: return value.string_value().empty() ? "empty" : value.string_value();
    case Value::kBoolValue: return value.bool_value() ? "true" : "false";
    case Value::kStructValue: {
      std::vector<std::string> entries;
      for (const auto& [name, part] : value.struct_value().fields()) entries.push_back(name + ": " + ValueText(part));
      std::ranges::sort(entries);
      return entries.empty() ? "a section" : "{" + Join(entries, ", ") + "}";
    }
    case Value::kListValue: {
      std::vector<std::string> items;
      for (const Value& item : value.list_value().values()) items.push_back(ValueText(item));
      return "[" + Join(items, ", ") + "]";
    }
    default: return "null";
  }
}

}  // namespace ttq
