#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "ttq/v1/user_api.pb.h"

// How a trial stands among the others of its experiment: the fields pareto, seeds, error_mean and error_std of its
// result. A setting with several seeds is on the Pareto front, or not, by its means.
namespace ttq {

// Only a trial that has succeeded, and is no baseline, is compared with others.
bool HasStanding(const v1::Result& result);

// Gives each of an experiment's results its standing among them all, in place of any that it had.
void SetStandings(std::span<v1::Result> results);
void ClearStanding(v1::Result& result);

// The same for results that come and go. A change costs no more than a pass over the trial's fellow seeds. Not
// thread-safe.
class Standings {
 public:
  Standings() = default;
  Standings(const Standings&) = delete;
  Standings& operator=(const Standings&) = delete;

  // Adds or replaces the trial of this number.
  void Put(int64_t trial, const v1::Result& result);
  void Erase(int64_t trial);
  // Gives the result the standing of its setting, or none.
  void Fill(v1::Result& result);
  // The trials that have a standing.
  int64_t size() const { return std::ssize(setting_of_); }

 private:
  struct Seed {
    double error;
    double sparsity;
    bool is_ternary;
  };

  struct Summary {
    double error = 0;
    double error_std = 0;
    // In thousandths: trials that ask for the same sparsity differ by less.
    int64_t sparsity = 0;
    bool is_ternary = false;
  };

  struct Setting {
    // By trial, so that the sums round alike in whatever order the trials came.
    std::map<int64_t, Seed> seeds;
    // Unset while the setting is among `changed_`.
    std::optional<Summary> summary;
  };

  using Settings = std::map<std::string, Setting>;

  static Summary Summarize(const std::map<int64_t, Seed>& seeds);
  void NoteChange(Settings::iterator setting);
  // Brings the summaries and the front up to date.
  void Settle();

  Settings settings_;
  std::map<int64_t, Settings::iterator> setting_of_;
  std::vector<Settings::iterator> changed_;
  // The ternary settings' errors, the sparsest first. With at most 1001 keys, the front is quick to find anew.
  std::map<int64_t, std::multiset<double>, std::greater<>> errors_by_sparsity_;
  std::set<std::pair<int64_t, double>> front_;
};

}  // namespace ttq
