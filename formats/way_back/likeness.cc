#include "formats/way_back/likeness.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/text.h"

namespace ttq::way_back {
namespace {

constexpr int64_t kSampledFilters = 64;
constexpr int64_t kSampledLength = 512;
// In standard deviations. A template offers hundreds of wrong pairs, of which none may pass.
constexpr double kBeyondChance = 4;

// Pearson's. 0 if either list is constant or not finite.
double Correlation(std::span<const float> first, std::span<const float> second) {
  const auto count = static_cast<double>(first.size());
  const double first_mean = std::accumulate(first.begin(), first.end(), 0.0) / count;
  const double second_mean = std::accumulate(second.begin(), second.end(), 0.0) / count;
  double product = 0;
  double first_squares = 0;
  double second_squares = 0;
  for (size_t i = 0; i < first.size(); ++i) {
    product += (first[i] - first_mean) * (second[i] - second_mean);
    first_squares += (first[i] - first_mean) * (first[i] - first_mean);
    second_squares += (second[i] - second_mean) * (second[i] - second_mean);
  }
  const double correlation = product / std::sqrt(first_squares * second_squares);
  return std::isfinite(correlation) ? correlation : 0;
}

// By Fisher's transformation.
double Deviations(double correlation, size_t count) {
  return count < 4 ? 0 : std::atanh(std::clamp(correlation, -0.9999, 0.9999)) * std::sqrt(count - 3);
}

// Equal numbers share a rank.
std::vector<float> RanksOf(std::span<const float> numbers) {
  std::vector<float> ranks(numbers.begin(), numbers.end());
  std::ranges::replace_if(ranks, [](float number) { return std::isnan(number); }, 0.0F);
  std::vector<float> sorted = ranks;
  std::ranges::sort(sorted);
  for (float& rank : ranks) rank = static_cast<float>(std::ranges::lower_bound(sorted, rank) - sorted.begin());
  return ranks;
}

}  // namespace

FilterSample::FilterSample(std::span<const float> weight, int64_t filters)
    : length(std::min(std::ssize(weight) / filters, kSampledLength)) {
  const int64_t count = std::min(filters, kSampledFilters);
  for (int64_t i = 0; i < count; ++i) {
    const std::span row = weight.subspan(i * filters / count * (std::ssize(weight) / filters), length);
    const double size = std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
    for (const float number : row) rows.push_back(std::isnormal(size) ? static_cast<float>(number / size) : 0);
  }
}

double LikenessOfFilters(const FilterSample& first, const FilterSample& second) {
  if (first.rows.size() != second.rows.size() || first.length != second.length || first.length < 2) return 0;
  const int64_t count = std::ssize(first.rows) / first.length;
  double squares = 0;
  for (int64_t i = 0; i < count; ++i) {
    const auto row = first.rows.begin() + (i * first.length);
    const double cosine = std::inner_product(row, row + first.length, second.rows.begin() + (i * first.length), 0.0);
    squares += cosine * cosine / static_cast<double>(count);
  }
  // Of unrelated rows, the squared cosine has this mean, and at most twice its square as its variance.
  const double chance = 1 / static_cast<double>(first.length);
  const double deviation = chance * std::sqrt(2 / static_cast<double>(count));
  return squares - chance > kBeyondChance * deviation ? (squares - chance) / (1 - chance) : 0;
}

double LikenessOfNumbers(std::span<const float> first, std::span<const float> second) {
  if (first.size() != second.size()) return 0;
  const double correlation = Correlation(first, second);
  return Deviations(correlation, first.size()) > kBeyondChance ? correlation * correlation : 0;
}

double AgreementOfRanks(std::span<const float> first, std::span<const float> second) {
  return first.size() == second.size() ? Deviations(Correlation(RanksOf(first), RanksOf(second)), first.size()) : 0;
}

double LikenessOfNames(const std::string& first, const std::string& second) {
  const std::vector<std::string> left = Split(first, '.');
  const std::vector<std::string> right = Split(second, '.');
  // The lengths of the longest common subsequences with each start of `right`.
  std::vector<int> common(right.size() + 1);
  for (const std::string& part : left) {
    const std::vector<int> before = common;
    for (size_t i = 0; i < right.size(); ++i) {
      common[i + 1] = part == right[i] ? before[i] + 1 : std::max(before[i + 1], common[i]);
    }
  }
  return 2.0 * common.back() / static_cast<double>(std::max<size_t>(left.size() + right.size(), 1));
}

}  // namespace ttq::way_back
