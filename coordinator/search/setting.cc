#include "coordinator/search/setting.h"

#include <algorithm>

#include "base/text.h"
#include "spec/value.h"

namespace ttq {

std::string ParamsText(const google::protobuf::Struct& params) {
  std::vector<std::string> parts;
  for (const auto& [key, value] : params.fields()) parts.push_back(key + "=" + ValueText(value));
  std::ranges::sort(parts);
  return Join(parts, " ");
}

std::string SettingOf(const v1::Result& result) {
  google::protobuf::Struct params = result.params();
  params.mutable_fields()->erase("train.seed");
  return ParamsText(params);
}

}  // namespace ttq
