#pragma once

#include <google/protobuf/message.h>

#include <nlohmann/json.hpp>
#include <string>
#include <vector>

namespace ttq {

using Json = nlohmann::ordered_json;

// Unlike protobuf's own mapping, this keeps the fields' names, writes every number as a number and a choice as users
// write it, and gives null for a field that is unset. A Spec comes out as an experiment file.
Json ToJson(const google::protobuf::Message& message);

template <typename Message>
Json ToJson(const std::vector<Message>& messages) {
  Json list = Json::array();
  for (const Message& message : messages) list.push_back(ToJson(message));
  return list;
}

// Ends with a newline.
std::string JsonText(const Json& json);
void PrintJson(const Json& json);

}  // namespace ttq
