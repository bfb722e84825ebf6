#include "cli/output/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "base/text.h"
#include "cli/output/table.h"

namespace ttq {

bool CanRedraw() {
  const char* terminal = secure_getenv("TERM");
  return isatty(STDERR_FILENO) == 1 && terminal != nullptr && std::string_view(terminal) != "dumb";
}

std::string DurationText(double seconds) {
  if (seconds < 99.5) return fmt::format("{:.0f} s", seconds);
  const int64_t minutes = std::llround(seconds / 60);
  if (minutes < 60) return fmt::format("{} min", minutes);
  const int64_t hours = minutes / 60;
  return hours < 48 ? fmt::format("{} h {:02} min", hours, minutes % 60)
                    : fmt::format("{} d {} h", hours / 24, hours % 24);
}

std::string ProgressText(int64_t done, int64_t total, double seconds) {
  const double share = std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
  return fmt::format("{:.0f} %, {} left", std::floor(100 * share), DurationText((seconds / share) - seconds));
}

// A line that wraps could not be redrawn.
Progress::Progress(std::string_view activity) : activity_(Clip(Printable(activity), 50)) {}

void Progress::Show(int64_t done, int64_t total) {
  if (done <= 0 || since_shown_.Seconds() < (is_terminal_ ? 0.5 : kSecondsBetweenLines)) return;
  since_shown_ = {};
  is_drawn_ = is_terminal_;
  fmt::print(stderr, "{}{}: {}{}", is_terminal_ ? "\r" : "", activity_,
             ProgressText(done, total, since_start_.Seconds()), is_terminal_ ? "\x1B[K" : "\n");
}

void Progress::Erase() noexcept {
  if (std::exchange(is_drawn_, false)) std::fputs("\r\x1B[K", stderr);
}

}  // namespace ttq
