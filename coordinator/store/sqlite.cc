#include "coordinator/store/sqlite.h"

#include <sqlite3.h>

#include <cerrno>

#include "base/error.h"
#include "base/text.h"

namespace ttq {

int64_t Database::Row::Integer(int column) const { return sqlite3_column_int64(statement_, column); }

double Database::Row::Real(int column) const { return sqlite3_column_double(statement_, column); }

std::string_view Database::Row::Bytes(int column) const {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  return {bytes, static_cast<size_t>(sqlite3_column_bytes(statement_, column))};
}

bool Database::Row::IsNull(int column) const { return sqlite3_column_type(statement_, column) == SQLITE_NULL; }

Database::Database(const fs::path& path, Mode mode) : path_(path), connection_(nullptr, sqlite3_close) {
  std::string uri = "file:";
  for (const char byte : (fs::canonical(fs::absolute(path).parent_path()) / path.filename()).string()) {
    uri += byte == '%' || byte == '?' || byte == '#' ? fmt::format("%{:02x}", int{byte}) : std::string(1, byte);
  }
  if (mode == Mode::kReadAlone) uri += "?immutable=1";
  sqlite3* connection = nullptr;
  const int access = mode == Mode::kWrite ? SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE : SQLITE_OPEN_READONLY;
  const int status = sqlite3_open_v2(uri.c_str(), &connection, access | SQLITE_OPEN_URI, nullptr);
  connection_.reset(connection);
  Check(status);
  sqlite3_busy_timeout(connection, 10'000);
}

void Database::Check(int status) const {
  if (status == SQLITE_OK || status == SQLITE_ROW || status == SQLITE_DONE) return;
  // SQLite does not keep the cause of a commit that failed.
  const int last_error = errno;
  const int kept = sqlite3_system_errno(connection_.get());
  const int known = kept != 0 ? kept : last_error;
  const int cause = status == SQLITE_IOERR || status == SQLITE_CANTOPEN ? known : 0;
  const std::string folder = path_.parent_path().string();
  if (status == SQLITE_FULL || cause == ENOSPC || cause == EDQUOT) {
    throw DiskFullError("The database cannot be written: its disk is full. Make room in {}, for example with `ttq rm`.",
                        folder);
  }
  const std::string message = ValidUtf8(sqlite3_errmsg(connection_.get()));
  if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB) {
    throw DamagedError(
        "The database is damaged: {}. With the coordinator stopped, run `ttq check --state {} --repair`.", message,
        ShellWord(folder));
  }
  throw Error("The database {} failed: {}{}.", path_.string(), message,
              cause == 0 ? "" : " (" + std::generic_category().message(cause) + ")");
}

std::string Database::FindDamage() {
  std::string verdict;
  try {
    Run("PRAGMA integrity_check(1)", {}, [&](const Row& row) { verdict = ValidUtf8(row.Bytes(0)); });
  } catch (const DamagedError&) {
    return ValidUtf8(sqlite3_errstr(SQLITE_CORRUPT));
  }
  return verdict == "ok" ? "" : Split(verdict, '\n').back();
}

void Database::RunScript(const std::string& sql) {
  Check(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void Database::Run(const std::string& sql, Arguments arguments, const std::function<void(const Row&)>& on_row) {
  Find(sql, arguments, [&](const Row& row) {
    if (on_row) on_row(row);
    return false;
  });
}

bool Database::Find(const std::string& sql, Arguments arguments, const std::function<bool(const Row&)>& is_wanted) {
  if (!statements_.contains(sql)) {
    sqlite3_stmt* prepared = nullptr;
    Check(sqlite3_prepare_v2(connection_.get(), sql.c_str(), -1, &prepared, nullptr));
    statements_.try_emplace(sql, prepared, sqlite3_finalize);
  }
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement(statements_.at(sql).get(), sqlite3_reset);
  int position = 0;
  for (const auto& argument : arguments) {
    if (const auto* bytes = std::get_if<std::string_view>(&argument)) {
      Check(sqlite3_bind_blob64(statement.get(), ++position, bytes->empty() ? "" : bytes->data(), bytes->size(),
                                SQLITE_STATIC));
    } else if (const auto* real = std::get_if<double>(&argument)) {
      Check(sqlite3_bind_double(statement.get(), ++position, *real));
    } else {
      Check(sqlite3_bind_int64(statement.get(), ++position, std::get<int64_t>(argument)));
    }
  }
  while (true) {
    errno = 0;
    const int status = sqlite3_step(statement.get());
    Check(status);
    if (status != SQLITE_ROW) return false;
    if (is_wanted(Row(statement.get()))) return true;
  }
}

int64_t Database::Integer(const std::string& sql, Arguments arguments) {
  int64_t result = 0;
  Run(sql, arguments, [&](const Row& row) { result = row.Integer(0); });
  return result;
}

void Database::Migrate(std::span<const char* const> scripts) {
  const int64_t found = Integer("PRAGMA user_version");
  if (found > std::ssize(scripts)) {
    throw Error("{} has version {}, and this ttq knows up to version {}. Upgrade ttq.", path_.string(), found,
                scripts.size());
  }
  for (int64_t version = found; version < std::ssize(scripts); ++version) {
    Transaction([&] { RunScript(fmt::format("{}; PRAGMA user_version = {}", scripts[version], version + 1)); });
  }
}

void Database::Transaction(const std::function<void()>& work) {
  Run("BEGIN IMMEDIATE");
  try {
    work();
    Run("COMMIT");
  } catch (...) {
    sqlite3_exec(connection_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
    throw;
  }
}

}  // namespace ttq
