#pragma once

#include "runtime/passes/memory_plan.h"

// The bytes that a model will take to compile and to run on one thread, known before they are allocated. These err
// upwards, and are doubles since a file may declare sizes whose products overflow.
namespace ttq::runtime {

// What Fuse and PlanMemory need: the weights, and a few numbers for each channel.
double GraphFootprint(const CompactModel& compact);

// What comes on top of that: the working memory, the packed filters and the tables of indices.
double StepsFootprint(const Layers& layers, const MemoryPlan& plan);

}  // namespace ttq::runtime
