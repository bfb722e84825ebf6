#pragma once

#include <map>
#include <string>

#include "base/clock.h"
#include "cli/results_view.h"

namespace ttq {

// Progress on standard error: a table that is redrawn on a terminal, and plain lines anywhere else.
class LiveTable {
 public:
  LiveTable();
  LiveTable(const LiveTable&) = delete;
  LiveTable& operator=(const LiveTable&) = delete;
  ~LiveTable() { Erase(); }

  void Show(const Results& results);
  // Call before writing anything else.
  void Erase() noexcept;

 private:
  void Redraw(Results results);
  void PrintNews(const Results& results);

  bool is_terminal_;
  int lines_drawn_ = 0;
  std::map<std::string, std::string> last_said_;
  Stopwatch since_progress_;
};

// Takes the trials that have yet to start for as long as those that run. Empty while no speed is known.
std::string TimeLeftLine(const Results& results);

bool AllOver(const Results& results);
// 0 if no trial failed or was cancelled.
int ExitStatusOf(const Results& results);

}  // namespace ttq
