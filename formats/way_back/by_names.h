#pragma once

#include "formats/way_back/module.h"

namespace ttq::way_back {

bool IsBuiltIn(const v1::ModelInfo& info);

// What the batch norm after this layer is usually called: bn1 for conv1, and features.1 for features.0. Empty if there
// is no such custom.
std::string UsualNormName(const std::string& layer);

// Gives each module the home that its name suggests.
void PlaceByNames(std::vector<Module>& modules, const v1::ModelInfo& info, Warnings& warnings);

}  // namespace ttq::way_back
