#pragma once

#include <exception>
#include <functional>

#include "worker/trainer/learn/feed.h"

// Lets all ranks leave a long pass over data at the same batch.
namespace ttq {

// Some rank was asked to suspend. All ranks throw it together.
class Leaving : public std::exception {};

// Makes a stream one that may throw Leaving.
using Leavable = std::function<BatchStream(BatchStream)>;

// The ranks vote before each batch, so all must read the result to its end together. Their streams may differ in
// length.
Leavable VoteOnLeaving(const Collective& ranks, std::function<bool()> wants_to_leave);

}  // namespace ttq
