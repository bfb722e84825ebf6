#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "spec/key.h"

namespace ttq {
namespace {

struct CompletionFlags {
  std::string shell;
};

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

std::string LongFlags(const Command& command) {
  std::string words = "--help";
  for (const Flag& flag : command.flags) words += " " + Split(flag.names, ',').back();
  return words;
}

int PrintScript(std::vector<Command> commands) {
  std::ranges::sort(commands, {}, [](const Command& command) { return std::string_view(command.name); });
  std::vector<std::string> sorted;
  sorted.reserve(commands.size());
  std::string flags;
  for (const Command& command : commands) {
    sorted.emplace_back(command.name);
    flags += fmt::format("      {}) words='{}' ;;\n", command.name, LongFlags(command));
  }
  std::string keys;
  for (const Key& key : Key::All()) {
    if (!key.options().internal()) keys += fmt::format("{0}= sweep.{0}= ", key.name());
  }
  const std::string names = Join(sorted, " ");
  fmt::print(kScript, fmt::arg("commands", names), fmt::arg("keys", keys), fmt::arg("flags", flags));
  return 0;
}

}  // namespace

Command CompletionCommand(std::vector<Command> (*all_commands)()) {
  const auto flags = std::make_shared<CompletionFlags>();
  return {
      .name = "completion",
      .about = "Print a script that completes ttq's words in a shell",
      .example = "completion bash > ~/.local/share/bash-completion/completions/ttq",
      .arguments = {{.name = "SHELL", .into = &flags->shell, .about = "The shell", .choices = {"bash"}}},
      .run = [flags, all_commands] { return PrintScript(all_commands()); },
  };
}

}  // namespace ttq
