#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Compares the names of classes.
namespace ttq {

// Unicode's NFC. What is not UTF-8 stays as it is.
std::string NormalName(std::string_view name);
// The same, and without case, spaces, underscores and dashes.
std::string LooseName(std::string_view name);

// Where each name of one list is in another. No two have the same place.
struct NameMatch {
  static constexpr int32_t kNowhere = -1;

  std::vector<int32_t> places;

  int64_t Found() const;
  bool FoundAll() const { return Found() == std::ssize(places); }
  // Whether each name that was found has the same place in both lists.
  bool IsInPlace() const;
  // Those of the first list that were not found.
  std::vector<std::string> Missing(std::span<const std::string> names) const;
};

// By NormalName, and the rest by LooseName where that leaves no doubt.
NameMatch MatchNames(std::span<const std::string> names, std::span<const std::string> known);

// Whether each name is only its own place in the list: 0, 1, 2 and so on.
bool AreMereNumbers(std::span<const std::string> names);

// "a", "a and b", "a, b, c and 7 more".
std::string SomeNames(std::span<const std::string> names);

}  // namespace ttq
