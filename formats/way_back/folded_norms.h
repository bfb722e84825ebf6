#pragma once

#include "formats/way_back/matching.h"
#include "formats/way_back/template.h"

namespace ttq::way_back {

// Finds the layers that the template's remaining batch norms were folded into, and sets their `norm`.
void PlaceFoldedNorms(std::vector<Module>& modules, const std::vector<Pairing>& pairings, const Template& original,
                      Warnings& warnings);

}  // namespace ttq::way_back
