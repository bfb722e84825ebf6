#pragma once

#include "spec/key.h"

namespace ttq {

// The canonical name for a value of model.arch or distill.arch. Throws KeyError.
std::string ArchitectureOf(const std::string& key, const std::string& written);

// Whether the key, or one that it excludes, is set.
bool IsDecided(const Key& key, const v1::Spec& spec);

// Fills in every default that does not depend on the data, and drops the keys that the trial would ignore. A stored
// trial thus keeps its settings when a later version changes a default.
v1::Spec WithDefaults(v1::Spec trial);

}  // namespace ttq
