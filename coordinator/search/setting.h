#pragma once

#include <string>

#include "ttq/v1/user_api.pb.h"

namespace ttq {

// Such as "quant.sparsity=0.4 train.seed=2".
std::string ParamsText(const google::protobuf::Struct& params);

// The swept keys but for train.seed, which trials must share to count as seeds of one setting.
std::string SettingOf(const v1::Result& result);

}  // namespace ttq
