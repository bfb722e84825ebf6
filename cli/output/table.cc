#include "cli/output/table.h"

#include <fmt/chrono.h>

#include <algorithm>
#include <clocale>
#include <cwchar>

#include "base/text.h"

namespace ttq {
namespace {

// Removes the first character and returns the columns that it takes: two for Chinese, none for an accent.
int TakeColumns(std::string_view& text) {
  static const locale_t kUnicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const int32_t code = TakeCodePoint(text);
  if (code < 0x80) return 1;
  const locale_t before = uselocale(kUnicode);
  const int columns = wcwidth(static_cast<wchar_t>(code));
  uselocale(before);
  return columns < 0 ? 1 : columns;
}

int Width(std::string_view text) {
  int width = 0;
  while (!text.empty()) width += TakeColumns(text);
  return width;
}

}  // namespace

Table::Table(std::vector<std::string> headings) {
  for (std::string& heading : headings) {
    to_right_.push_back(heading.starts_with('>'));
    if (to_right_.back()) heading.erase(0, 1);
  }
  Add(std::move(headings));
}

void Table::Add(std::vector<std::string> cells) {
  cells.resize(to_right_.size());
  for (std::string& cell : cells) cell = Printable(cell);
  rows_.push_back(std::move(cells));
}

std::vector<std::string> Table::Lines() const {
  std::vector<std::string> lines(rows_.size());
  for (size_t column = 0; column < to_right_.size(); ++column) {
    const auto is_empty = [column](const std::vector<std::string>& row) { return row[column].empty(); };
    if (rows_.size() > 1 && std::all_of(rows_.begin() + 1, rows_.end(), is_empty)) continue;
    int width = 0;
    for (const std::vector<std::string>& row : rows_) width = std::max(width, Width(row[column]));
    for (size_t row = 0; row < rows_.size(); ++row) {
      const std::string& cell = rows_[row][column];
      const std::string padding(width - Width(cell), ' ');
      lines[row] += (to_right_[column] ? padding + cell : cell + padding) + "  ";
    }
  }
  for (std::string& line : lines) line.erase(line.find_last_not_of(' ') + 1);
  return lines;
}

void Table::Print() const { fmt::print("{}\n", Join(Lines(), "\n")); }

std::string_view Clip(std::string_view text, int columns) {
  for (std::string_view rest = text; !rest.empty();) {
    const size_t fitting = text.size() - rest.size();
    columns -= TakeColumns(rest);
    if (columns < 0) return text.substr(0, fitting);
  }
  return text;
}

std::string TimeText(int64_t unix_millis) {
  return fmt::format("{:%Y-%m-%d %H:%M:%S}", fmt::localtime(unix_millis / 1000));
}

void PrintFact(std::string_view label, std::string_view value) {
  if (!value.empty()) fmt::print("{:<14}{}\n", fmt::format("{}:", label), Printable(value));
}

}  // namespace ttq
