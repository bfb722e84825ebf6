#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace ttq {

// Text in columns. Cells may hold any text: control characters are spelled out.
class Table {
 public:
  // A heading that starts with '>' is that of a column of numbers, which is aligned to the right.
  explicit Table(std::vector<std::string> headings);

  void Add(std::vector<std::string> cells);
  // The heading first. A column whose cells are all empty is left out.
  std::vector<std::string> Lines() const;
  void Print() const;

 private:
  std::vector<bool> to_right_;
  std::vector<std::vector<std::string>> rows_;
};

// The start of printable text that takes at most so many columns of a terminal.
std::string_view Clip(std::string_view text, int columns);

// As in "2026-01-31 14:05:09", in local time.
std::string TimeText(int64_t unix_millis);

// Prints "label: value" with the values aligned, unless the value is empty.
void PrintFact(std::string_view label, std::string_view value);

}  // namespace ttq
