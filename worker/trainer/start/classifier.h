#pragma once

#include "worker/trainer/start/start.h"

namespace ttq {

// Where the origin has other classes, starts the last layer afresh, but for the rows of the classes that both have. The
// origin's float start and float errors then say nothing about this trial, and go. Throws InputError unless the
// student's tensors then fit its graph.
void FitClassifier(Start& start, const StartContext& context);

}  // namespace ttq
