#include "base/text.h"
#include "cli/commands.h"
#include "spec/key.h"

namespace ttq {
namespace {

// Where it offers nothing, the shell completes file names.
constexpr std::string_view kScript = R"sh(_ttq() {{
  local word=${{COMP_WORDS[COMP_CWORD]}} words=
  if ((COMP_CWORD == 1)); then
    words='{commands}'
  elif [[ ${{COMP_WORDS[COMP_CWORD - 1]}} == --set ]]; then
    words='{keys}'
    compopt -o nospace 2>/dev/null
  elif [[ $word == -* ]]; then
    case ${{COMP_WORDS[1]}} in
{flags}    esac
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}}
complete -o default -F _ttq ttq
)sh";

}  // namespace

int CompletionCommand(const Arguments& arguments) {
  std::vector<std::string> commands;
  commands.reserve(arguments.flags_by_command.size());
  std::string flags;
  for (const auto& [command, its_flags] : arguments.flags_by_command) {
    commands.push_back(command);
    flags += fmt::format("      {}) words='{}' ;;\n", command, Join(its_flags, " "));
  }
  std::string keys;
  for (const Key& key : Key::All()) {
    if (!key.options().internal()) keys += fmt::format("{0}= sweep.{0}= ", key.name());
  }
  const std::string names = Join(commands, " ");
  fmt::print(kScript, fmt::arg("commands", names), fmt::arg("keys", keys), fmt::arg("flags", flags));
  return 0;
}

}  // namespace ttq
