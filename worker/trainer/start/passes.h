#pragma once

#include "worker/trainer/start/start.h"

namespace ttq {

// Makes what a loader returned ready to train. All ranks call it together. Throws InputError.
void RunPasses(Start& start, const StartContext& context);

}  // namespace ttq
