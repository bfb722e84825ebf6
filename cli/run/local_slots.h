#pragma once

#include "spec/spec_file.h"
#include "worker/agent/gpu_claims.h"
#include "worker/agent/slots.h"

namespace ttq {

// The slots of a run's own worker: enough for the largest gang, and as many as keep the cores busy. `device` and
// `count` are what --device and --slots ask for, if anything.
Slots SlotsFor(const SpecFile& file, v1::Device device, int count, GpuClaims& claims);

}  // namespace ttq
