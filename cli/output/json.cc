#include "cli/output/json.h"

#include <cmath>

#include "spec/checkpoint_period.h"
#include "spec/key.h"

namespace ttq {
namespace {

using Field = google::protobuf::FieldDescriptor;
using google::protobuf::Message;

Json ValueToJson(const Value& value) {
  switch (value.kind_case()) {
    case Value::kStructValue: return ToJson(value.struct_value());
    case Value::kStringValue: return value.string_value();
    case Value::kBoolValue: return value.bool_value();
    case Value::kNumberValue: {
      const double number = value.number_value();
      return number == std::floor(number) && std::abs(number) < 0x1p53 ? Json(static_cast<int64_t>(number))
                                                                       : Json(number);
    }
    case Value::kListValue: {
      Json list = Json::array();
      for (const Value& item : value.list_value().values()) list.push_back(ValueToJson(item));
      return list;
    }
    default: return nullptr;
  }
}

Json StructToJson(const google::protobuf::Struct& fields) {
  Json object = Json::object();
  const std::map<std::string, Value> sorted(fields.fields().begin(), fields.fields().end());
  for (const auto& [name, value] : sorted) object[name] = ValueToJson(value);
  return object;
}

Json SpecToJson(const v1::Spec& spec) {
  Json object = Json::object();
  for (const Key& key : Key::All()) {
    const Value value = key.Get(spec);
    if (value.has_null_value() || key.options().internal()) continue;
    (key.section().empty() ? object : object[key.section()])[key.field().name()] = ValueToJson(value);
  }
  // Programs count on these two among a trial's defaults. Null says that the launch will choose.
  if (const bool has_defaults = spec.train().has_layer_metrics_every() && spec.resources().has_hang_timeout();
      has_defaults) {
    object["train"].emplace("checkpoint_every", kUsualCheckpointEvery);
    if (spec.resources().ranks() >= 3) object["resources"].emplace("fixed_order", nullptr);
  }
  if (spec.has_pretrain()) object.emplace("pretrain", Json::object());
  for (const v1::SweepAxis& axis : spec.sweep()) {
    if (const v1::Interval& range = axis.range(); axis.has_range()) object["sweep"][axis.key()] = ToJson(range);
    for (const Value& value : axis.values()) object["sweep"][axis.key()].push_back(ValueToJson(value));
  }
  return object;
}

// `index` is -1 unless the field is repeated.
Json FieldToJson(const Message& message, const Field* field, int index) {
  const google::protobuf::Reflection& access = *message.GetReflection();
  const bool one = index < 0;
  switch (field->cpp_type()) {
    case Field::CPPTYPE_INT32:
      return one ? access.GetInt32(message, field) : access.GetRepeatedInt32(message, field, index);
    case Field::CPPTYPE_INT64:
      return one ? access.GetInt64(message, field) : access.GetRepeatedInt64(message, field, index);
    case Field::CPPTYPE_DOUBLE:
      return one ? access.GetDouble(message, field) : access.GetRepeatedDouble(message, field, index);
    case Field::CPPTYPE_BOOL:
      return one ? access.GetBool(message, field) : access.GetRepeatedBool(message, field, index);
    case Field::CPPTYPE_STRING:
      return one ? access.GetString(message, field) : access.GetRepeatedString(message, field, index);
    case Field::CPPTYPE_ENUM:
      return ChoiceName(*(one ? access.GetEnum(message, field) : access.GetRepeatedEnum(message, field, index)));
    case Field::CPPTYPE_MESSAGE:
      return ToJson(one ? access.GetMessage(message, field) : access.GetRepeatedMessage(message, field, index));
    default: throw Error("The field {} has a type that cannot be written as JSON.", field->full_name());
  }
}

}  // namespace

Json ToJson(const Message& message) {
  if (const auto* fields = dynamic_cast<const google::protobuf::Struct*>(&message)) return StructToJson(*fields);
  if (const auto* spec = dynamic_cast<const v1::Spec*>(&message)) return SpecToJson(*spec);
  const google::protobuf::Reflection& access = *message.GetReflection();
  Json object = Json::object();
  for (int i = 0; i < message.GetDescriptor()->field_count(); ++i) {
    const Field* field = message.GetDescriptor()->field(i);
    Json& value = object[field->name()];
    if (field->is_repeated()) {
      value = Json::array();
      for (int index = 0; index < access.FieldSize(message, field); ++index) {
        value.push_back(FieldToJson(message, field, index));
      }
    } else if (!field->has_optional_keyword() || access.HasField(message, field)) {
      value = FieldToJson(message, field, -1);
    }
  }
  return object;
}

std::string JsonText(const Json& json) { return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n"; }

void PrintJson(const Json& json) { fmt::print("{}", JsonText(json)); }

}  // namespace ttq
