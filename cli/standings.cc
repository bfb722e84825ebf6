#include "cli/standings.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace ttq {
namespace {

struct Seeds {
  std::vector<v1::Result*> trials;
  double error = 0;
  // In thousandths: trials that ask for the same sparsity differ by less.
  int64_t sparsity = 0;
};

void Summarize(Seeds& seeds) {
  const auto count = static_cast<double>(seeds.trials.size());
  double sparsity = 0;
  for (const v1::Result* trial : seeds.trials) {
    seeds.error += trial->error();
    sparsity += trial->sparsity();
  }
  seeds.error /= count;
  seeds.sparsity = std::llround(1000 * sparsity / count);
  if (seeds.trials.size() == 1) return;
  double squares = 0;
  for (const v1::Result* trial : seeds.trials) squares += std::pow(trial->error() - seeds.error, 2);
  for (v1::Result* trial : seeds.trials) {
    trial->set_seeds(static_cast<int>(seeds.trials.size()));
    trial->set_error_mean(seeds.error);
    trial->set_error_std(std::sqrt(squares / (count - 1)));
  }
}

}  // namespace

std::string SettingOf(const v1::Result& result) {
  google::protobuf::Struct params = result.params();
  params.mutable_fields()->erase("train.seed");
  return ParamsText(params);
}

void AddStandings(Results& results) {
  std::map<std::string, Seeds> by_setting;
  for (v1::Result& result : results) {
    if (result.state() != v1::STATE_SUCCEEDED || !result.has_error() || result.pretrain()) continue;
    by_setting[SettingOf(result)].trials.push_back(&result);
  }
  std::vector<const Seeds*> ternary;
  for (auto& [setting, seeds] : by_setting) {
    Summarize(seeds);
    if (seeds.trials[0]->method() != v1::METHOD_NONE) ternary.push_back(&seeds);
  }
  std::ranges::sort(ternary, {}, [](const Seeds* seeds) { return std::pair(-seeds->sparsity, seeds->error); });
  const Seeds* best = nullptr;
  for (const Seeds* seeds : ternary) {
    if (best == nullptr || seeds->error < best->error) best = seeds;
    for (v1::Result* trial : seeds->trials) {
      trial->set_pareto(seeds->error == best->error && seeds->sparsity == best->sparsity);
    }
  }
}

}  // namespace ttq
