#include "formats/way_back/matching.h"

#include <algorithm>
#include <map>

namespace ttq::way_back {
namespace {

// The best figures of the other candidates for the same module or slot.
struct Rivals {
  bool exist = false;
  double names = 0;
  double numbers = 0;
};

bool IsClearlyMoreAlike(double likeness, double other) {
  return likeness > 2 * other || 2 * (1 - likeness) < 1 - other;
}

bool IsDecided(Pairing::Ground ground, const Pairing& pairing, const Rivals& rivals) {
  using enum Pairing::Ground;
  // The import guesses some names, and a guess may be another module's name.
  if (ground == kName) return pairing.names == 1 && (rivals.numbers < 0.5 || 2 * pairing.numbers > rivals.numbers);
  if (ground == kNumbers) return pairing.numbers > 0 && IsClearlyMoreAlike(pairing.numbers, rivals.numbers);
  if (ground == kOnlyChoice) return !rivals.exist;
  if (ground == kSimilarName) return pairing.names > rivals.names;
  return true;
}

class Matcher {
 public:
  explicit Matcher(std::vector<Pairing> candidates) : open_(std::move(candidates)) {}

  // Each choice may make another one sure, so the surer grounds are tried again after it.
  std::vector<Pairing> Run() && {
    using enum Pairing::Ground;
    while (!open_.empty()) {
      for (const Pairing::Ground ground : {kName, kNumbers, kOnlyChoice, kSimilarName, kOrder}) {
        if (TakeAll(ground)) break;
      }
    }
    std::ranges::sort(chosen_, {}, &Pairing::module);
    return std::move(chosen_);
  }

 private:
  using Groups = std::map<size_t, std::vector<const Pairing*>>;

  static void Note(const Pairing& pairing, const std::vector<const Pairing*>& group, Rivals& rivals) {
    for (const Pairing* other : group) {
      if (other == &pairing) continue;
      rivals = {.exist = true,
                .names = std::max(rivals.names, other->names),
                .numbers = std::max(rivals.numbers, other->numbers)};
    }
  }

  bool TakeAll(Pairing::Ground ground) {
    Groups by_module;
    Groups by_slot;
    for (const Pairing& pairing : open_) {
      by_module[pairing.module].push_back(&pairing);
      by_slot[pairing.slot].push_back(&pairing);
    }
    const size_t before = chosen_.size();
    for (const Pairing& pairing : open_) {
      if (IsRuledOut(pairing, before)) continue;
      Rivals rivals;
      Note(pairing, by_module[pairing.module], rivals);
      Note(pairing, by_slot[pairing.slot], rivals);
      if (!IsDecided(ground, pairing, rivals)) continue;
      // What is left over after a guess is no surer than that guess.
      least_sure_ = std::max(least_sure_, ground);
      chosen_.push_back(pairing);
      chosen_.back().ground = ground == Pairing::Ground::kOnlyChoice ? least_sure_ : ground;
    }
    std::erase_if(open_, [&](const Pairing& pairing) { return IsRuledOut(pairing, before); });
    return chosen_.size() > before;
  }

  bool IsRuledOut(const Pairing& pairing, size_t first_new) const {
    return std::any_of(
        chosen_.begin() + static_cast<std::ptrdiff_t>(first_new), chosen_.end(),
        [&](const Pairing& taken) { return taken.module == pairing.module || taken.slot == pairing.slot; });
  }

  std::vector<Pairing> open_;
  std::vector<Pairing> chosen_;
  Pairing::Ground least_sure_ = Pairing::Ground::kName;
};

}  // namespace

std::vector<Pairing> ChoosePairings(std::vector<Pairing> candidates) { return Matcher(std::move(candidates)).Run(); }

}  // namespace ttq::way_back
