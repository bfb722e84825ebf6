#pragma once

#include "worker/trainer/start/start.h"
#include "worker/trainer/start/trial_data.h"

namespace ttq {

// They come together because the origin decides how the data is prepared, and the data what the network takes and
// answers.
struct Loaded {
  TrialData data;
  Start start;
};

// Reads what the job starts from: nothing, a file, a finished trial or its own checkpoint. Changes no weights, and
// needs no other rank. Throws InputError, naming the file or the key.
Loaded LoadTrial(const v1::Job& job);

}  // namespace ttq
