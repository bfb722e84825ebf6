#pragma once

#include <functional>
#include <optional>
#include <string>
#include <variant>
#include <vector>

// How a command describes itself to the parser of the command line.
namespace ttq {

constexpr int kExitFailed = 1;
constexpr int kExitWrongInput = 2;

// A word that is known by its place.
struct Argument {
  const char* name;
  // A list takes all the remaining words.
  std::variant<std::string*, std::vector<std::string>*> into;
  const char* about;
  bool is_required = true;
  std::vector<std::string> choices;
};

struct Flag {
  struct Range {
    double least;
    double most;
  };

  // Such as "--json" or "-o,--output".
  const char* names;
  // A bool makes a switch, and a list a flag that may be repeated. What is there already is the default.
  std::variant<bool*, int*, double*, std::optional<double>*, std::string*, std::vector<std::string>*> into;
  std::string about;
  // Stands for the value in the help.
  const char* value_name = "TEXT";
  bool is_required = false;
  bool shows_default = false;
  std::optional<Range> range;
  // In any letter case.
  std::vector<std::string> choices;
  // The environment variable that is read where the flag is missing.
  const char* variable = nullptr;
  // An earlier flag that cannot be given with this one.
  const char* excludes = nullptr;
};

struct Command {
  const char* name;
  const char* about;
  // Without the leading "ttq".
  const char* example;
  std::vector<Argument> arguments;
  std::vector<Flag> flags;
  // Otherwise it is an error to give a value twice.
  bool last_flag_wins = false;
  // Owns what the arguments and flags point into. Returns the exit status. An InputError stands for kExitWrongInput,
  // any other exception for kExitFailed.
  std::function<int()> run;
};

}  // namespace ttq
