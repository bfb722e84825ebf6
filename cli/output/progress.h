#pragma once

#include <cstdint>
#include <string>

#include "base/clock.h"

namespace ttq {

// Where standard error is no terminal.
constexpr double kSecondsBetweenLines = 15;

// Whether standard error is a terminal on which lines can be written anew.
bool CanRedraw();

// "40 s", "12 min", "3 h 05 min", "4 d 2 h".
std::string DurationText(double seconds);

// "25 %, 30 s left", for work that has taken `seconds` so far. `done` is above 0.
std::string ProgressText(int64_t done, int64_t total, double seconds);

// How far some work is, on standard error: one line that is redrawn on a terminal, and plain lines anywhere else. Short
// work shows nothing.
class Progress {
 public:
  explicit Progress(std::string_view activity);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { Erase(); }

  void Show(int64_t done, int64_t total);
  // Call before writing anything else.
  void Erase() noexcept;

 private:
  std::string activity_;
  bool is_terminal_ = CanRedraw();
  bool is_drawn_ = false;
  Stopwatch since_start_;
  Stopwatch since_shown_;
};

}  // namespace ttq
