#pragma once

#include <c10/core/Device.h>

#include "worker/trainer/kernels/loops.h"
#include "worker/trainer/ranks/collective.h"

// Compare our kernels with ATen, on seeded numbers and odd shapes. Each throws Error, naming what differs.
namespace ttq {

// `lanes` is FusedTtq's.
void CheckFusedTtq(c10::Device device, int64_t lanes = 0);
void CheckOptimizers(c10::Device device);
// The convolutions and batch norm, in fp32 and in bf16.
void CheckLayers(const kernels::InstructionSet& set);
// All ranks call it together.
void CheckAllReduce(const Collective& ranks);

}  // namespace ttq
