#pragma once

#include <map>
#include <set>
#include <string>

#include "base/clock.h"
#include "cli/output/results_view.h"
#include "cli/output/warnings.h"

namespace ttq {

// Progress on standard error: a table that is redrawn on a terminal, and plain lines anywhere else. Warnings stay
// on the screen.
class LiveTable {
 public:
  explicit LiveTable(Warnings warnings = Warnings());
  LiveTable(const LiveTable&) = delete;
  LiveTable& operator=(const LiveTable&) = delete;
  ~LiveTable() { Erase(); }

  void Show(const Results& results);
  // Only the part of Show that stays.
  void ShowWarnings(const Results& results);
  // Call before writing anything else.
  void Erase() noexcept;

 private:
  void Redraw(Results results);
  void PrintNews(const Results& results);

  Warnings warnings_;
  bool is_terminal_;
  // Those that trials had at the last look.
  std::set<std::string> messages_;
  int lines_drawn_ = 0;
  std::map<std::string, std::string> last_said_;
  Stopwatch since_progress_;
};

// Takes the trials that have yet to start for as long as those that run. Empty while no speed is known.
std::string TimeLeftLine(const Results& results);

}  // namespace ttq
