#include "base/text.h"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>

#include "base/error.h"

namespace ttq {
namespace {

using std::string_view_literals::operator""sv;

constexpr std::string_view kReplacement = "\xEF\xBF\xBD";
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

size_t EditDistance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced = diagonal + (letter == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

// Without a byte-order mark, the zero bytes of a first ASCII character give the encoding away.
const char* WideEncoding(std::string_view bytes) {
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.size() >= 4 && bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  return nullptr;
}

std::string Convert(std::string bytes, const char* encoding, std::string_view file_name) {
  std::string text(bytes.size() * 2, '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) throw Error("This system cannot convert {} text.", encoding);
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) throw InputError("{}: this is neither UTF-8 nor whole {} text.", file_name, encoding);
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

std::string Lower(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  const size_t first = text.find_first_not_of(kSpace);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kSpace) - first + 1);
}

std::vector<std::string> Split(std::string_view text, char separator) {
  std::vector<std::string> parts;
  while (true) {
    const size_t end = text.find(separator);
    parts.emplace_back(text.substr(0, end));
    if (end == std::string_view::npos) return parts;
    text.remove_prefix(end + 1);
  }
}

std::string Join(std::span<const std::string> parts, std::string_view separator) {
  return fmt::format("{}", fmt::join(parts, separator));
}

std::string JoinChoices(std::span<const std::string> choices) {
  if (choices.size() < 2) return Join(choices, "");
  return Join(choices.first(choices.size() - 1), ", ") + " or " + choices.back();
}

std::string Count(int64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string ShellWord(std::string_view text) {
  const bool is_plain =
      !text.empty() && Lower(text).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-./:") == std::string::npos;
  return is_plain ? std::string(text) : fmt::format("'{}'", Join(Split(text, '\''), "'\\''"));
}

std::string ShapeText(std::span<const int64_t> shape) { return fmt::format("[{}]", fmt::join(shape, ", ")); }

std::string Nearest(std::string_view word, std::span<const std::string> candidates) {
  const std::string lower = Lower(word);
  std::string nearest;
  size_t best = std::max<size_t>(2, word.size() / 3) + 1;
  for (const std::string& candidate : candidates) {
    size_t distance = EditDistance(lower, candidate);
    const bool shares_start = lower.starts_with(candidate) || candidate.starts_with(lower);
    if (shares_start && std::min(lower.size(), candidate.size()) >= 3) distance = std::min<size_t>(distance, 2);
    if (distance < best && distance < candidate.size()) {
      best = distance;
      nearest = candidate;
    }
  }
  return nearest;
}

int32_t TakeCodePoint(std::string_view& text) {
  const auto lead = static_cast<uint8_t>(text[0]);
  const int length = std::countl_one(lead);
  const std::string_view whole = text;
  text.remove_prefix(1);
  if (length == 0) return lead;
  if (length == 1 || length > 4 || std::cmp_less(whole.size(), length)) return -1;
  int32_t code = lead & (0x7F >> length);
  for (const char next : whole.substr(1, length - 1)) {
    if ((next & 0xC0) != 0x80) return -1;
    code = (code << 6) | (next & 0x3F);
  }
  const int32_t smallest = std::array{0x80, 0x800, 0x10000}.at(length - 2);
  if (code < smallest || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) return -1;
  text = whole.substr(length);
  return code;
}

std::string ValidUtf8(std::string_view text) {
  std::string valid;
  while (!text.empty()) {
    const std::string_view before = text;
    valid += TakeCodePoint(text) < 0 ? kReplacement : before.substr(0, before.size() - text.size());
  }
  return valid;
}

std::string Printable(std::string_view text) {
  std::string printable;
  while (!text.empty()) {
    const std::string_view before = text;
    const int32_t code = TakeCodePoint(text);
    if (code < 0) {
      printable += kReplacement;
    } else if (code < 0x20 || (code >= 0x7F && code < 0xA0)) {
      printable += fmt::format("\\x{:02x}", code);
    } else {
      printable += before.substr(0, before.size() - text.size());
    }
  }
  return printable;
}

std::string DecodeTextFile(std::string_view bytes, std::string_view file_name) {
  std::string text(bytes);
  if (const char* encoding = WideEncoding(bytes)) text = Convert(text, encoding, file_name);
  while (text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());

  std::string unix_text;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\r' && text[i + 1] == '\n') continue;
    unix_text += text[i] == '\r' ? '\n' : text[i];
  }
  int line = 1;
  for (std::string_view rest = unix_text; !rest.empty();) {
    const int32_t code = TakeCodePoint(rest);
    if (code <= 0) {
      throw InputError("{}:{}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.", file_name, line);
    }
    if (code == '\n') ++line;
  }
  return unix_text;
}

}  // namespace ttq
