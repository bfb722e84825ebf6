#include "cli/output/log_text.h"

#include <fmt/core.h>

#include "base/text.h"
#include "cli/output/table.h"

namespace ttq {

std::string LogText(const v1::LogLine& line) {
  const std::string source = line.attempt() == 0 ? "coordinator" : fmt::format("rank {}", line.rank());
  return fmt::format("{} [{}] {}", TimeText(line.unix_millis()), source, Printable(line.text()));
}

}  // namespace ttq
