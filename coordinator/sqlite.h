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

#include "base/file.h"

struct sqlite3;
struct sqlite3_stmt;

namespace ttq {

// A SQLite connection. Not thread-safe. Failures throw Error.
class Database {
 public:
  // Text is stored as a blob, byte for byte.
  using Arguments = std::initializer_list<std::variant<int64_t, double, std::string_view>>;

  class Row {
   public:
    explicit Row(sqlite3_stmt* statement) : statement_(statement) {}
    int64_t Integer(int column) const;
    double Real(int column) const;
    // Valid until the next row.
    std::string_view Bytes(int column) const;

   private:
    sqlite3_stmt* statement_;
  };

  explicit Database(const fs::path& path);

  // Several statements, without arguments.
  void RunScript(const std::string& sql);
  void Run(const std::string& sql, Arguments arguments = {}, const std::function<void(const Row&)>& on_row = nullptr);
  // The first column of the last row, or 0 without one.
  int64_t Integer(const std::string& sql, Arguments arguments = {});
  // Commits all that `work` did, or none of it.
  void Transaction(const std::function<void()>& work);
  // Entry i of `scripts` takes the database from version i to version i + 1, whole or not at all. Refuses a newer one.
  void Migrate(std::span<const char* const> scripts);

 private:
  void Check(int status) const;

  fs::path path_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::map<std::string, std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>> statements_;
};

}  // namespace ttq
