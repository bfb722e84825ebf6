#pragma once

#include "formats/way_back/template.h"

namespace ttq::way_back {

// Gives each module its home among the template's keys, and the layout that it has there. Throws InputError with the
// tensors that have no place.
void PlaceInTemplate(std::vector<Module>& modules, const v1::ModelInfo& info, const Template& original,
                     Warnings& warnings);

}  // namespace ttq::way_back
