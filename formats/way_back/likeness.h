#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

// How much a trained tensor still resembles the one that it started from.
namespace ttq::way_back {

// A part of a layer's weight that is enough to know it by. Each row has length 1, or is zero.
struct FilterSample {
  FilterSample() = default;
  FilterSample(std::span<const float> weight, int64_t filters);

  int64_t length = 0;
  std::vector<float> rows;
};

// These two are shares of the variance that one explains of the other, up to 1. They are 0 where chance would explain
// as much. Each filter may have been scaled by any factor, as folding a batch norm does.
double LikenessOfFilters(const FilterSample& first, const FilterSample& second);
double LikenessOfNumbers(std::span<const float> first, std::span<const float> second);

// By how many standard deviations the orders of two lists agree better than by chance.
double AgreementOfRanks(std::span<const float> first, std::span<const float> second);

// The share of their parts that two dotted names have in common, in the same order.
double LikenessOfNames(const std::string& first, const std::string& second);

}  // namespace ttq::way_back
