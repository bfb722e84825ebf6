// The only file that includes CLI11, which takes long to compile.

#include "cli/command_line.h"

#include <CLI/CLI.hpp>
#include <algorithm>

#include "base/error.h"
#include "base/text.h"

namespace ttq {
namespace {

void Declare(CLI::App& parser, const Argument& argument) {
  CLI::Option* option =
      std::visit([&](auto* into) { return parser.add_option(argument.name, *into, argument.about); }, argument.into);
  option->required(argument.is_required);
  if (argument.choices.empty()) {
    option->type_name("");
  } else {
    option->check(CLI::IsMember(argument.choices));
  }
}

template <typename Value>
CLI::Option* AddOption(CLI::App& parser, const Flag& flag, Value* into) {
  return parser.add_option(flag.names, *into, flag.about)->type_name(flag.value_name)->allow_extra_args(false);
}

CLI::Option* AddOption(CLI::App& parser, const Flag& flag, bool* into) {
  return parser.add_flag(flag.names, *into, flag.about);
}

void Declare(CLI::App& parser, const Flag& flag, bool last_wins) {
  CLI::Option* option = std::visit([&](auto* into) { return AddOption(parser, flag, into); }, flag.into);
  option->required(flag.is_required);
  if (flag.shows_default) option->capture_default_str();
  if (flag.range) {
    const auto [least, most] = *flag.range;
    const CLI::Range range = std::holds_alternative<int*>(flag.into)
                                 ? CLI::Range(static_cast<int>(least), static_cast<int>(most))
                                 : CLI::Range(least, most);
    option->check(range.description(""));
  }
  if (!flag.choices.empty()) option->transform(CLI::IsMember(flag.choices, CLI::ignore_case));
  if (flag.variable != nullptr) option->envname(flag.variable);
  if (flag.excludes != nullptr) option->excludes(flag.excludes);
  if (last_wins && !std::holds_alternative<std::vector<std::string>*>(flag.into)) option->take_last();
}

void RefuseUnknownCommand(std::span<const Command> commands, const std::string& word) {
  std::vector<std::string> names;
  names.reserve(commands.size());
  for (const Command& command : commands) names.emplace_back(command.name);
  if (word.empty() || word.starts_with('-') || std::ranges::count(names, word) > 0) return;
  const std::string nearest = Nearest(word, names);
  throw InputError("{} is not a command. {}", word,
                   nearest.empty() ? "`ttq --help` lists them." : "Did you mean " + nearest + "?");
}

}  // namespace

int RunCommandLine(std::span<const Command> commands, int argc, const char* const* argv) {
  RefuseUnknownCommand(commands, argc < 2 ? "" : argv[1]);
  CLI::App app("Trains ternary neural networks, on one machine or across a cluster.", "ttq");
  app.set_version_flag("--version", "ttq " TTQ_VERSION);
  app.require_subcommand(0, 1);
  app.footer("Start with `ttq init`. `ttq COMMAND --help` has an example for each command.");
  for (const Command& command : commands) {
    CLI::App& parser = *app.add_subcommand(command.name, command.about);
    parser.footer(fmt::format("Example:\n  ttq {}", command.example));
    for (const Argument& argument : command.arguments) Declare(parser, argument);
    for (const Flag& flag : command.flags) Declare(parser, flag, command.last_flag_wins);
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitWrongInput;
  }
  for (const Command& command : commands) {
    if (app.got_subcommand(command.name)) return command.run();
  }
  fmt::print(stderr, "{}", app.help());
  return kExitWrongInput;
}

}  // namespace ttq
