#include "cli/output/warnings.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/text.h"

namespace ttq {
namespace {

constexpr size_t kMostWarningLines = 60;
constexpr size_t kMostFlagLines = 10;

}  // namespace

std::vector<std::string> Warnings::TakeNew(const Results& results) {
  std::map<std::string, int64_t> trials_with;
  std::vector<std::pair<std::string, std::string>> news;
  const auto note = [&](const v1::Result& result, const std::string& text) {
    if (!said_.contains(text) && trials_with[text]++ == 0) news.emplace_back(result.trial(), text);
  };
  for (const v1::Result& result : results) {
    for (const std::string& text : result.warnings()) note(result, text);
    // The count grows until then.
    if (result.more_warnings() > 0 && IsOver(result.state())) {
      note(result, fmt::format("Its log has {} like those.", Count(result.more_warnings(), "more warning")));
    }
  }
  std::vector<std::string> lines;
  for (const auto& entry : news) {
    const std::string& text = entry.second;
    said_.insert(text);
    if (std::ranges::any_of(said_before_, [&](const std::string& earlier) { return earlier.ends_with(text); })) {
      continue;
    }
    if (++lines_ == kMostWarningLines) lines.emplace_back("There are more warnings, which the trials' logs have.");
    if (lines_ >= kMostWarningLines) continue;
    const int64_t others = trials_with[text] - 1;
    lines.push_back(
        fmt::format("{}{}: {}", entry.first, others > 0 ? fmt::format(" and {} more", others) : "", Printable(text)));
  }
  return lines;
}

void Warn(std::string_view text) { fmt::print(stderr, "ttq: warning: {}\n", Printable(text)); }

void PrintWarnings(const std::vector<std::string>& lines) {
  for (const std::string& line : lines) fmt::print(stderr, "ttq: warning: {}\n", line);
}

std::vector<std::string> FlagLines(const Results& results) {
  std::vector<std::string> lines;
  int64_t more = 0;
  for (const v1::Result& result : results) {
    if (!result.has_flag()) continue;
    if (lines.size() == kMostFlagLines) {
      ++more;
    } else {
      lines.push_back(fmt::format("{} is not recommended. {}", result.trial(), Printable(result.flag())));
    }
  }
  if (more > 0) lines.push_back(fmt::format("Nor are {} more, for such reasons.", more));
  return lines;
}

}  // namespace ttq
