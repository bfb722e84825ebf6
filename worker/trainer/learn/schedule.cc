#include "worker/trainer/learn/schedule.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace ttq {

Schedule::Schedule(v1::TrainSpec train, int64_t examples)
    : train_(std::move(train)),
      examples_(examples),
      total_steps_(train_.has_steps() ? train_.steps() : StepsFor(train_.epochs())),
      eval_every_(train_.has_eval_every() ? train_.eval_every() : std::max<int64_t>(StepsFor(1), 200)),
      // The first gradients after quantizing are large, and at the full rate they can undo what the start had learned.
      warmup_steps_(train_.has_warmup_steps() ? train_.warmup_steps() : std::min<int64_t>(total_steps_ / 10, 400)) {}

int64_t Schedule::StepsFor(double epochs) const {
  // The margin keeps a product such as 0.1 * 1280 from costing one more step.
  return static_cast<int64_t>(std::ceil(epochs * static_cast<double>(examples_) / train_.batch_size() * (1 - 1e-14)));
}

double Schedule::Epoch(int64_t step) const {
  return static_cast<double>(step * train_.batch_size()) / static_cast<double>(examples_);
}

int Schedule::Rung(int64_t step) const {
  for (int rung = train_.rungs_size(); rung > 0 && step < total_steps_; --rung) {
    if (step == std::llround(train_.rungs(rung - 1) * static_cast<double>(total_steps_))) return rung;
  }
  return 0;
}

double Schedule::Rate(int64_t step) const {
  if (step >= warmup_steps_) return FullRate(step);
  return FullRate(step) * static_cast<double>(step) / static_cast<double>(warmup_steps_);
}

double Schedule::FullRate(int64_t step) const {
  const double progress = static_cast<double>(step - 1) / static_cast<double>(total_steps_);
  if (train_.schedule() == v1::SCHEDULE_COSINE) return train_.lr() * (1 + std::cos(std::numbers::pi * progress)) / 2;
  if (train_.schedule() != v1::SCHEDULE_STEP) return train_.lr();
  int64_t drops = std::ranges::count_if(train_.milestones(), [&](double epoch) { return Epoch(step - 1) >= epoch; });
  if (train_.milestones().empty()) drops = (progress >= 0.5 ? 1 : 0) + (progress >= 0.75 ? 1 : 0);
  return train_.lr() * std::pow(train_.gamma(), drops);
}

}  // namespace ttq
