#pragma once

#include "ttq/v1/experiment.pb.h"

// Applies the options on the values of the enum Method. The trial's method must have passed CheckValue.
namespace ttq {

// Drops the keys that some method lists, but not this one. `none` keeps no key at all.
void DropKeysOfOtherMethods(v1::QuantSpec& quant);

double DefaultSgdRate(const v1::Spec& trial);

}  // namespace ttq
