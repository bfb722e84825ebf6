#pragma once

#include <functional>

#include "ttq/v1/trainer.pb.h"

namespace ttq {

// Finds the devices of one kind and checks them. `report` gets the findings before each step that could end the
// process, and at the end.
void Probe(v1::Device kind, const std::function<void(const v1::Probe&)>& report);

}  // namespace ttq
