#include "rpc/credentials.h"

#include <fmt/core.h>

#include "base/text.h"
#include "cli/commands/commands.h"

namespace ttq {
namespace {

struct CredentialsFlags {
  std::vector<std::string> hosts;
  std::string out;
};

int Run(const CredentialsFlags& flags) {
  CreateCredentials(flags.out, flags.hosts);
  const std::string folder = Printable((fs::path(flags.out) / "").string());
  fmt::print(
      "Give each folder only to its role, which names it with --credentials or TTQ_CREDENTIALS:\n"
      "  {0}coordinator\n  {0}worker\n  {0}user\n",
      folder);
  return 0;
}

}  // namespace

Command CredentialsCommand() {
  const auto flags = std::make_shared<CredentialsFlags>();
  return {
      .name = "credentials",
      .about = "Make the certificates and tokens for a cluster",
      .example = "credentials --host head --host 10.0.0.5 --out secrets",
      .flags =
          {
              {.names = "--host",
               .into = &flags->hosts,
               .about = "A name or address by which the coordinator is reached; may be repeated",
               .value_name = "HOST",
               .is_required = true},
              {.names = "-o,--out",
               .into = &flags->out,
               .about = "Where to write a folder for each role",
               .value_name = "DIR",
               .is_required = true},
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
