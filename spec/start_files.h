#pragma once

#include "spec/spec_file.h"

// Looks into the files that model.init, model.onnx and distill.teacher name, relative to `folder`. These throw
// KeyError.
namespace ttq {

// A .ttq file in model.init gives the defaults for the keys that its predictions depend on.
void AdoptModelSettings(v1::Spec& spec, const fs::path& folder);

// A stored experiment's settings, with those defaults of `file` that the first release did not take from a model.
v1::Spec AsAdoptedToday(v1::Spec stored, const SpecFile& file);

// Checks that each trial's weights fit its network and its rules, and fills in `weight_files`.
void CheckStartFiles(SpecFile& file, const fs::path& folder);

}  // namespace ttq
