#include "report/page.h"

#include "base/text.h"

namespace ttq {
namespace {

constexpr std::string_view kPage =
#include "page.inc"
    ;
constexpr std::string_view kPlaceOfData = "\"the data\"";

}  // namespace

std::string RenderReport(const nlohmann::ordered_json& data) {
  const std::string json = data.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  std::string page(kPage);
  // Without any "<", no text of a user's can end the script that holds it.
  return page.replace(page.find(kPlaceOfData), kPlaceOfData.size(), Join(Split(json, '<'), "\\u003c"));
}

}  // namespace ttq
