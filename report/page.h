#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace ttq {

// One HTML file that needs no network. report/page.js says what the data holds.
std::string RenderReport(const nlohmann::ordered_json& data);

}  // namespace ttq
