#include "coordinator/store/journal.h"

#include <array>
#include <cstring>
#include <fstream>

#include "coordinator/store/sqlite.h"

// The layouts are those of https://www.sqlite.org/fileformat.html.
namespace ttq {
namespace {

constexpr size_t kJournalHeaderBytes = 32;
constexpr size_t kFrameHeaderBytes = 24;

std::string Take(std::istream& file, size_t count) {
  std::string bytes(count, '\0');
  file.read(bytes.data(), std::ssize(bytes));
  bytes.resize(file.gcount());
  return bytes;
}

uint32_t NumberAt(std::string_view bytes, size_t offset, bool big_endian = true) {
  uint32_t number = 0;
  std::memcpy(&number, bytes.substr(offset).data(), sizeof number);
  return big_endian ? __builtin_bswap32(number) : number;
}

struct Checksum {
  void Add(std::string_view bytes) {
    for (size_t i = 0; i < bytes.size(); i += 8) {
      first += NumberAt(bytes, i, big_endian) + second;
      second += NumberAt(bytes, i + 4, big_endian) + first;
    }
  }
  bool Matches(std::string_view stored) const { return NumberAt(stored, 0) == first && NumberAt(stored, 4) == second; }

  bool big_endian;
  uint32_t first = 0;
  uint32_t second = 0;
};

// Whether a commit follows the place where the checksums stop matching. A last one that was cut short is no loss.
bool HasLostCommits(const fs::path& journal) {
  std::ifstream file(journal, std::ios::binary);
  const std::string header = Take(file, kJournalHeaderBytes);
  if (header.size() < kJournalHeaderBytes) return false;
  Checksum sum{.big_endian = (NumberAt(header, 0) & 1) == 1};
  sum.Add(header.substr(0, 24));
  if (!sum.Matches(header.substr(24)) || NumberAt(header, 8) > 65536) return true;
  const size_t frame_bytes = kFrameHeaderBytes + (size_t{NumberAt(header, 8)} / 8 * 8);
  bool is_broken = false;
  for (std::string bytes; (bytes = Take(file, frame_bytes)).size() == frame_bytes;) {
    const std::string_view frame = bytes;
    // Frames with other salts are left from before the journal started over.
    const bool is_current = frame.substr(8, 8) == header.substr(16, 8);
    if (is_broken && is_current && NumberAt(frame, 4) != 0) return true;
    sum.Add(frame.substr(0, 8));
    sum.Add(frame.substr(kFrameHeaderBytes));
    is_broken = is_broken || !is_current || !sum.Matches(frame.substr(16));
  }
  return false;
}

// For a copy that the first release made, which has no mark. VACUUM INTO counts its schema one further.
bool IsOnlyWholeAlone(const fs::path& database, uint32_t own_schema) {
  bool is_suspect = false;
  try {
    Database joined(database, Database::Mode::kRead);
    is_suspect = joined.Integer("PRAGMA schema_version") != int64_t{own_schema} ||
                 (IsQuickToCheck(database) && !joined.FindDamage().empty());
  } catch (const DamagedError&) {
    is_suspect = true;
  }
  return is_suspect && Database(database, Database::Mode::kReadAlone).FindDamage().empty();
}

}  // namespace

fs::path JournalOf(const fs::path& database) { return database.string() + "-wal"; }

bool IsQuickToCheck(const fs::path& database) { return fs::file_size(database) <= uint64_t{128} << 20; }

Journal JudgeJournal(const fs::path& database) {
  std::string header;
  {
    std::ifstream file(database, std::ios::binary);
    header = Take(file, 100);
  }
  const fs::path journal = JournalOf(database);
  const bool exists = fs::exists(journal);
  if (header.size() < 100 || !header.starts_with("SQLite format 3")) return exists ? Journal::kOwn : Journal::kNone;
  const bool is_closed = header[18] == 1;
  // Version 1 did not mark a database as closed.
  if (!exists) return is_closed || NumberAt(header, 60) < 2 ? Journal::kNone : Journal::kMissing;
  if (fs::file_size(journal) == 0) return Journal::kNone;
  if (is_closed || IsOnlyWholeAlone(database, NumberAt(header, 40))) return Journal::kForeign;
  return HasLostCommits(journal) ? Journal::kDamaged : Journal::kOwn;
}

void CloseJournal(const fs::path& database) { Database(database).RunScript("PRAGMA journal_mode = DELETE"); }

}  // namespace ttq
