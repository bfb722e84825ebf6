#pragma once

#include <fmt/core.h>

#include <string_view>
#include <vector>

#include "base/text.h"
#include "cli/output/json.h"
#include "cli/output/table.h"

// The kinds of answer that several commands give.
namespace ttq {

// The messages as JSON, or else their table.
template <typename Message>
void PrintListing(const std::vector<Message>& messages, bool json, const Table& table, std::string_view if_empty) {
  if (json) {
    PrintJson(ToJson(messages));
  } else if (messages.empty()) {
    fmt::print(stderr, "{}\n", if_empty);
  } else {
    table.Print();
  }
}

// Such as "3 trials paused."
inline void PrintChange(int64_t trials, const char* change, bool json) {
  if (json) {
    PrintJson({{change, trials}});
  } else {
    fmt::print("{} {}.\n", Count(trials, "trial"), change);
  }
}

}  // namespace ttq
