#pragma once

#include <set>
#include <string>

#include "cli/client.h"
#include "cli/output/results_view.h"

namespace ttq {

// Writes the model and the log of each trial that has ended into the folder of a run, once.
class Harvest {
 public:
  Harvest(Client& client, fs::path folder) : client_(client), folder_(std::move(folder)) {}

  // Returns false if it has queued a trial again, to replace a damaged model. Throws DiskFullError, after which it may
  // be called again.
  bool Take(const Results& results);

 private:
  bool TakeModel(const std::string& trial);

  Client& client_;
  fs::path folder_;
  std::set<std::string> taken_;
  std::set<std::string> queued_again_;
};

}  // namespace ttq
