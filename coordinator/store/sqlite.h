#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <variant>

#include "base/error.h"
#include "base/file.h"

struct sqlite3;
struct sqlite3_stmt;

namespace ttq {

// Something in the database cannot be read.
class DamagedError : public Error {
 public:
  using Error::Error;
};

// A SQLite connection. Not thread-safe. Failures throw DiskFullError, DamagedError or Error.
class Database {
 public:
  // Text is stored as a blob, byte for byte.
  using Arguments = std::initializer_list<std::variant<int64_t, double, std::string_view>>;

  class Row {
   public:
    explicit Row(sqlite3_stmt* statement) : statement_(statement) {}
    int64_t Integer(int column) const;
    double Real(int column) const;
    bool IsNull(int column) const;
    // Valid until the next row.
    std::string_view Bytes(int column) const;

   private:
    sqlite3_stmt* statement_;
  };

  enum class Mode : uint8_t {
    kWrite,
    kRead,
    // Reads the file as if it had no journal, and writes nothing beside it.
    kReadAlone,
  };

  explicit Database(const fs::path& path, Mode mode = Mode::kWrite);

  // Several statements, without arguments.
  void RunScript(const std::string& sql);
  void Run(const std::string& sql, Arguments arguments = {}, const std::function<void(const Row&)>& on_row = nullptr);
  // Runs the query until `is_wanted` returns true, and returns whether it did.
  bool Find(const std::string& sql, Arguments arguments, const std::function<bool(const Row&)>& is_wanted);
  // The first column of the last row, or 0 without one.
  int64_t Integer(const std::string& sql, Arguments arguments = {});
  // Commits all that `work` did, or none of it.
  void Transaction(const std::function<void()>& work);
  // Entry i of `scripts` takes the database from version i to version i + 1, whole or not at all. Refuses a newer one.
  void Migrate(std::span<const char* const> scripts);
  // Reads every page. Returns SQLite's first complaint, or "".
  std::string FindDamage();

  const fs::path& path() const { return path_; }

 private:
  void Check(int status) const;

  fs::path path_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::map<std::string, std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>> statements_;
};

}  // namespace ttq
