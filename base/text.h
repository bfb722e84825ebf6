#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace ttq {

// Changes ASCII letters only.
std::string Lower(std::string_view text);
std::string_view Trim(std::string_view text);
std::vector<std::string> Split(std::string_view text, char separator);
std::string Join(std::span<const std::string> parts, std::string_view separator);
// "a, b or c".
std::string JoinChoices(std::span<const std::string> choices);
// "1 slot", "2 slots".
std::string Count(int64_t count, std::string_view noun);
// Quoted for a POSIX shell, where that is needed.
std::string ShellWord(std::string_view text);
// "[16, 3, 3, 3]".
std::string ShapeText(std::span<const int64_t> shape);

// The candidate that `word` is most likely a slip for, or "" if none is close.
std::string Nearest(std::string_view word, std::span<const std::string> candidates);

// Removes the first character from non-empty UTF-8 and returns it. For a malformed byte, removes it and returns -1.
int32_t TakeCodePoint(std::string_view& text);
// Replaces malformed bytes by U+FFFD, as protobuf's strings require.
std::string ValidUtf8(std::string_view text);
// Also spells out control characters, so that the text cannot steer a terminal.
std::string Printable(std::string_view text);

// Returns a text file's content as UTF-8 without a byte-order mark. Reads UTF-8, UTF-16 and UTF-32, and throws
// InputError for anything else, naming `file_name` and the line.
std::string DecodeTextFile(std::string_view bytes, std::string_view file_name);

}  // namespace ttq
