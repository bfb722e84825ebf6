#pragma once

namespace ttq {

// Raise it with any change to the ranks' collective calls, or to what a step computes: see AttachRequest.
constexpr int kTrainerRevision = 2;

}  // namespace ttq
