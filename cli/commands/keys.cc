#include <fmt/core.h>

#include "cli/commands/commands.h"
#include "spec/reference.h"

namespace ttq {
namespace {

int PrintKeys() {
  fmt::print("{}", KeyReference());
  return 0;
}

}  // namespace

Command KeysCommand() {
  return {
      .name = "keys",
      .about = "List the keys of an experiment file",
      .example = "keys | less",
      .run = PrintKeys,
  };
}

}  // namespace ttq
