#include "formats/class_names.h"

#include <fmt/core.h>
#include <utf8proc.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <memory>

#include "base/text.h"

namespace ttq {
namespace {

constexpr size_t kNamesShown = 3;

std::string Mapped(std::string_view name, int options) {
  utf8proc_uint8_t* mapped = nullptr;
  const utf8proc_ssize_t size =
      utf8proc_map(reinterpret_cast<const utf8proc_uint8_t*>(name.data()), std::ssize(name), &mapped,
                   static_cast<utf8proc_option_t>(UTF8PROC_STABLE | UTF8PROC_COMPOSE | options));
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> owner(mapped, std::free);
  return size < 0 ? std::string(name) : std::string(reinterpret_cast<const char*>(mapped), size);
}

// Pairs the names that are still free and have the same key, unless one has more than `most` namesakes.
void PairBy(std::string (*key)(std::string_view), size_t most, std::span<const std::string> names,
            std::span<const std::string> known, NameMatch& match) {
  std::vector<bool> is_taken(known.size());
  std::map<std::string, std::pair<std::vector<int32_t>, std::vector<int32_t>>> by_key;
  for (int32_t i = 0; i < std::ssize(names); ++i) {
    if (match.places[i] == NameMatch::kNowhere) {
      by_key[key(names[i])].first.push_back(i);
    } else {
      is_taken[match.places[i]] = true;
    }
  }
  for (int32_t i = 0; i < std::ssize(known); ++i) {
    if (!is_taken[i]) by_key[key(known[i])].second.push_back(i);
  }
  for (const auto& [text, sides] : by_key) {
    const auto& [ours, theirs] = sides;
    if (text.empty() || ours.size() != theirs.size() || ours.size() > most) continue;
    for (size_t i = 0; i < ours.size(); ++i) match.places[ours[i]] = theirs[i];
  }
}

}  // namespace

std::string NormalName(std::string_view name) { return Mapped(name, 0); }

std::string LooseName(std::string_view name) {
  const std::string loose = Mapped(name, UTF8PROC_CASEFOLD);
  // A dash at either end is a sign, as in the grade A- or the angle -30.
  std::string kept;
  for (size_t i = 0; i < loose.size(); ++i) {
    const bool is_sign = loose[i] == '-' && (i == 0 || i + 1 == loose.size());
    if (is_sign || std::string_view(" _-").find(loose[i]) == std::string_view::npos) kept += loose[i];
  }
  return kept;
}

int64_t NameMatch::Found() const { return std::ssize(places) - std::ranges::count(places, kNowhere); }

bool NameMatch::IsInPlace() const {
  for (int32_t i = 0; i < std::ssize(places); ++i) {
    if (places[i] != kNowhere && places[i] != i) return false;
  }
  return true;
}

std::vector<std::string> NameMatch::Missing(std::span<const std::string> names) const {
  std::vector<std::string> missing;
  for (size_t i = 0; i < places.size(); ++i) {
    if (places[i] == kNowhere) missing.push_back(names[i]);
  }
  return missing;
}

NameMatch MatchNames(std::span<const std::string> names, std::span<const std::string> known) {
  NameMatch match{.places = std::vector(names.size(), NameMatch::kNowhere)};
  // A list may have a name twice, as ImageNet has "crane". Those pair up in their order.
  PairBy(NormalName, SIZE_MAX, names, known, match);
  PairBy(LooseName, 1, names, known, match);
  return match;
}

bool AreMereNumbers(std::span<const std::string> names) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (names[i] != fmt::format("{:0{}}", i, std::max<size_t>(names[i].size(), 1))) return false;
  }
  return true;
}

std::string SomeNames(std::span<const std::string> names) {
  if (names.size() < 2) return Join(names, "");
  if (names.size() <= kNamesShown + 1) return Join(names.first(names.size() - 1), ", ") + " and " + names.back();
  return fmt::format("{} and {} more", Join(names.first(kNamesShown), ", "), names.size() - kNamesShown);
}

}  // namespace ttq
