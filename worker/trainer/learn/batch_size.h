#pragma once

#include "ttq/v1/experiment.pb.h"
#include "ttq/v1/graph.pb.h"

// What a trial's batch leaves to batch norm, once it is shared among ranks and parts.
namespace ttq {

// How many numbers of one channel a node with an input of this shape sees in the smallest training pass.
int64_t ValuesPerChannel(const v1::Spec& spec, const v1::Shape& shape);

// The first batch norm that would see only one number a channel, and so no variance, or null.
const v1::Node* FindStarvedBatchNorm(const v1::Graph& graph, const v1::Spec& spec);

}  // namespace ttq
