#include "cli/output/live_table.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>

#include "base/text.h"
#include "cli/output/progress.h"
#include "coordinator/search/setting.h"

namespace ttq {
namespace {

std::string NewsOf(const v1::Result& result) {
  std::string text = result.trial() + " " + StateText(result.state());
  if (!result.params().fields().empty()) text += " (" + ParamsText(result.params()) + ")";
  if (result.state() == v1::STATE_RUNNING && result.has_loss()) {
    text += fmt::format(": step {} of {}, loss {:.3f}", result.step(), result.total_steps(), result.loss());
  }
  if (result.has_error()) text += fmt::format(", error {:.2f} %", result.error());
  if (result.has_seconds_left()) text += ", " + DurationText(result.seconds_left()) + " left";
  return Printable(text);
}

}  // namespace

LiveTable::LiveTable(Warnings warnings) : warnings_(std::move(warnings)), is_terminal_(CanRedraw()) {}

void LiveTable::ShowWarnings(const Results& results) {
  const std::vector<std::string> lines = warnings_.TakeNew(results);
  if (!lines.empty()) Erase();
  PrintWarnings(lines);
}

void LiveTable::Show(const Results& results) {
  ShowWarnings(results);
  if (is_terminal_) {
    Redraw(results);
  } else {
    PrintNews(results);
  }
}

void LiveTable::Erase() noexcept {
  // Moves up to the first line and clears what is below.
  if (lines_drawn_ > 0) std::fprintf(stderr, "\r\x1B[%dA\x1B[J", std::exchange(lines_drawn_, 0));
}

// A line that wraps, or a table that scrolls, could not be erased again.
void LiveTable::Redraw(Results results) {
  winsize window{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_row == 0) window = {.ws_row = 24, .ws_col = 80};
  std::vector<std::string> notes;
  for (const std::string& message : MessageLines(results)) {
    for (std::string_view rest = message; !rest.empty() && notes.size() < 6; rest.remove_prefix(notes.back().size())) {
      notes.emplace_back(Clip(rest, std::max(window.ws_col - 1, 2)));
    }
  }
  if (const std::string line = TimeLeftLine(results); !line.empty()) notes.push_back(line);
  const int64_t room = std::max<int64_t>(window.ws_row - 3 - std::ssize(notes), 1);
  if (std::ssize(results) > room) {
    std::ranges::stable_sort(results, {}, [](const v1::Result& result) { return result.state() != v1::STATE_RUNNING; });
    notes.insert(notes.begin(), fmt::format("and {} more", std::ssize(results) - room));
    results.resize(room);
  }
  std::vector<std::string> lines = ResultsTable(results).Lines();
  lines.insert(lines.end(), notes.begin(), notes.end());
  std::string screen = lines_drawn_ > 0 ? fmt::format("\r\x1B[{}A", lines_drawn_) : "";
  for (const std::string& line : lines) screen += fmt::format("{}\x1B[K\n", Clip(line, window.ws_col - 1));
  fmt::print(stderr, "{}\x1B[J", screen);
  lines_drawn_ = static_cast<int>(lines.size());
}

void LiveTable::PrintNews(const Results& results) {
  const bool progress_is_due = since_progress_.Seconds() >= kSecondsBetweenLines;
  if (progress_is_due) since_progress_ = {};
  Results newly_explained;
  const std::set<std::string> earlier_messages = std::exchange(messages_, {});
  for (const v1::Result& result : results) {
    const std::string status = StateText(result.state()) + result.message();
    const bool changed = std::exchange(last_said_[result.trial()], status) != status;
    messages_.insert(result.message());
    if (changed && !earlier_messages.contains(result.message())) newly_explained.push_back(result);
    if (result.state() == v1::STATE_QUEUED) continue;
    const bool is_training = result.state() == v1::STATE_RUNNING && result.message().empty();
    if (changed || (progress_is_due && is_training)) fmt::print(stderr, "{}\n", NewsOf(result));
  }
  for (const std::string& line : MessageLines(newly_explained)) fmt::print(stderr, "{}\n", line);
  if (const std::string line = TimeLeftLine(results); progress_is_due && !line.empty()) {
    fmt::print(stderr, "{}\n", line);
  }
}

std::string TimeLeftLine(const Results& results) {
  double running = 0;
  double left = 0;
  double longest = 0;
  double whole = 0;
  int64_t unmeasured = 0;
  for (const v1::Result& result : results) {
    if (result.has_seconds_left() && result.step() < result.total_steps()) {
      ++running;
      left += result.seconds_left();
      longest = std::max(longest, result.seconds_left());
      whole += result.seconds_left() /
               (1 - (static_cast<double>(result.step()) / static_cast<double>(result.total_steps())));
    } else if (result.state() == v1::STATE_QUEUED ||
               (result.state() == v1::STATE_RUNNING && !result.has_seconds_left())) {
      ++unmeasured;
    }
  }
  if (running == 0 || results.size() == 1) return "";
  const double seconds = std::max(longest, (left + (static_cast<double>(unmeasured) * whole / running)) / running);
  return fmt::format("Ended: {} of {} trials. About {} left.",
                     std::ranges::count_if(results, IsOver, &v1::Result::state), results.size(), DurationText(seconds));
}

}  // namespace ttq
