#include "cli/commands/commands.h"
#include "cli/output/json.h"
#include "spec/key.h"

namespace ttq {
namespace {

using Field = Key::Field;

Json Closed(const Json& properties) {
  return {{"type", "object"}, {"properties", properties}, {"additionalProperties", false}};
}

Json AnyOf(const std::vector<Json>& choices) { return {{"anyOf", choices}}; }

Json Null() { return {{"type", "null"}}; }

Json ValueSchema(const Key& key);

Json ItemSchema(const Key& key) {
  switch (key.field().cpp_type()) {
    case Field::CPPTYPE_BOOL: return {{"type", "boolean"}};
    case Field::CPPTYPE_ENUM: return {{"enum", ChoiceNames(*key.field().enum_type())}};
    // Text may look like a number, as a class's name or a validation share does.
    case Field::CPPTYPE_STRING: return {{"type", Json::array({"string", "number"})}};
    case Field::CPPTYPE_MESSAGE: {
      Json properties;
      for (const Key& part : key.ItemKeys()) properties[part.field().name()] = ValueSchema(part);
      return Closed(properties);
    }
    default: break;
  }
  const v1::KeyOptions& options = key.options();
  Json schema = {{"type", key.field().cpp_type() == Field::CPPTYPE_DOUBLE ? "number" : "integer"}};
  if (options.has_at_least()) schema["minimum"] = options.at_least();
  if (options.has_above()) schema["exclusiveMinimum"] = options.above();
  if (options.has_at_most()) schema["maximum"] = options.at_most();
  if (options.has_below()) schema["exclusiveMaximum"] = options.below();
  return schema;
}

Json ValueSchema(const Key& key) {
  const Json item = ItemSchema(key);
  Json schema = AnyOf({item, Null()});
  if (key.field().is_repeated()) schema["anyOf"].push_back({{"type", "array"}, {"items", item}});
  const std::string fallback = key.options().default_value() + key.options().default_doc();
  schema["description"] = key.options().doc() + (fallback.empty() ? "" : " Default: " + fallback + ".");
  return schema;
}

Json Reference(const std::string& name) { return {{"$ref", "#/definitions/" + name}}; }

Json ValueOf(const Key& key) { return Reference(key.name()); }

Json SweepOver(const Key& key) {
  const Json list = {{"type", "array"}, {"items", ValueOf(key)}};
  Json schema = AnyOf({list, Reference("range"), Null()});
  schema["description"] = key.options().doc();
  return schema;
}

// A key may stand in its section, or beside the sections by its full name.
Json Properties(Json (*schema_of)(const Key&)) {
  Json properties;
  for (const Key& key : Key::All()) {
    if (key.options().internal()) continue;
    properties[key.name()] = schema_of(key);
    if (key.section().empty()) continue;
    if (!properties.contains(key.section())) {
      properties[key.section()] = Closed(Json::object());
      properties[key.section()]["type"] = Json::array({"object", "null"});
    }
    properties[key.section()]["properties"][key.field().name()] = schema_of(key);
  }
  return properties;
}

int PrintSchema() {
  Json properties = Properties(ValueOf);
  properties["sweep"] = AnyOf({Closed(Properties(SweepOver)), Null()});
  properties["search"] = AnyOf({properties["search"], Reference("search.method")});
  properties["$schema"] = {{"type", "string"}};

  Json schema = {{"$schema", "http://json-schema.org/draft-07/schema#"}, {"title", "A ttq experiment"}};
  schema.update(Closed(properties));
  schema["patternProperties"]["^sweep\\."] = Json::object();
  const Json number = {{"type", "number"}};
  Json range = Closed({{"min", number}, {"max", number}, {"log", {{"type", "boolean"}}}});
  range["required"] = Json::array({"min", "max"});
  schema["definitions"]["range"] = range;
  for (const Key& key : Key::All()) {
    if (!key.options().internal()) schema["definitions"][key.name()] = ValueSchema(key);
  }
  PrintJson(schema);
  return 0;
}

}  // namespace

Command SchemaCommand() {
  return {
      .name = "schema",
      .about = "Print the experiment file's JSON schema, for editors",
      .example = "schema > ttq.schema.json",
      .run = PrintSchema,
  };
}

}  // namespace ttq
