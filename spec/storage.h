#pragma once

#include "ttq/v1/experiment.pb.h"

// The defaults of quant.float_bits and quant.depthwise, which depend on the network. A trial that lacks these keys does
// as the first release did: it stores 32 bits, and quantizes depthwise layers. They are therefore filled in only where
// they matter, which leaves the other trials to that release's workers too.
namespace ttq {

// Fills in the keys that `spec` lacks, as they suit `network`. One that names no architecture counts as imported.
void FillStorageDefaults(const v1::ModelSpec& network, v1::Spec& spec);

// The same for a trial that starts from a trial or a model with the settings `start`. If that is quantized, the trial
// goes on as it was.
void InheritStorage(const v1::Spec& start, v1::Spec& spec);

}  // namespace ttq
