#pragma once

#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "cli/output/results_view.h"

namespace ttq {

// Words each distinct warning of some trials once, however often it is asked. A flood is summed up.
class Warnings {
 public:
  // These were said before the trials began, each perhaps after its place in the experiment file.
  explicit Warnings(std::vector<std::string> said_before = {}) : said_before_(std::move(said_before)) {}

  // The lines for those that are new, each after the trials that have it.
  std::vector<std::string> TakeNew(const Results& results);

 private:
  std::vector<std::string> said_before_;
  std::set<std::string> said_;
  size_t lines_ = 0;
};

// As "ttq: warning: TEXT", on standard error.
void Warn(std::string_view text);
void PrintWarnings(const std::vector<std::string>& lines);

// Why trials are flagged, and what to try. Of many, the first few.
std::vector<std::string> FlagLines(const Results& results);

}  // namespace ttq
