#include "cli/run/harvest.h"

#include "base/error.h"
#include "base/log.h"
#include "base/sha256.h"
#include "cli/output/log_text.h"

namespace ttq {

bool Harvest::TakeModel(const std::string& trial) {
  const v1::Blob model = client_.Trial(trial).model();
  const fs::path path = folder_ / (trial + ".ttq");
  try {
    client_.Download(model, path);
    return true;
  } catch (const InputError& error) {
    if (fs::is_regular_file(path) && Sha256OfFile(path) == model.sha256()) {
      client_.Upload(path);
      log::Warning("The state's copy of the model of {} was damaged, and is restored from {}", trial, path.string());
      return true;
    }
    if (!queued_again_.insert(trial).second) throw Error("The model of {} is damaged again. {}", trial, error.what());
    log::Warning("The model of {} is damaged, so it is made again from its checkpoint", trial);
    client_.Resume(trial);
    return false;
  }
}

bool Harvest::Take(const Results& results) {
  bool is_complete = true;
  for (const v1::Result& result : results) {
    if (!IsOver(result.state()) || taken_.contains(result.trial())) continue;
    if (result.state() == v1::STATE_SUCCEEDED && !TakeModel(result.trial())) {
      is_complete = false;
      continue;
    }
    std::string log;
    for (const v1::LogLine& line : client_.Logs(result.trial())) log += LogText(line) + "\n";
    WriteFile(folder_ / (result.trial() + ".log"), log);
    taken_.insert(result.trial());
  }
  return is_complete;
}

}  // namespace ttq
