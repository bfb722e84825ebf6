#include "worker/trainer/learn/leaving.h"

#include <numeric>

namespace ttq {
namespace {

constexpr int64_t kHasMore = 1;
constexpr int64_t kWantsToLeave = 2;

// Returns whether any rank has more.
bool Vote(const Collective& ranks, bool has_more, bool wants_to_leave) {
  int64_t votes = (has_more ? kHasMore : 0) | (wants_to_leave ? kWantsToLeave : 0);
  // Gathering would make the host wait for its GPU.
  if (ranks.size() > 1) {
    const std::vector<int64_t> all = ranks.Gather(votes);
    votes = std::reduce(all.begin(), all.end(), votes, std::bit_or());
  }
  if (votes == (kHasMore | kWantsToLeave)) throw Leaving();
  return (votes & kHasMore) != 0;
}

}  // namespace

Leavable VoteOnLeaving(const Collective& ranks, std::function<bool()> wants_to_leave) {
  return [ranks, wants_to_leave = std::move(wants_to_leave)](BatchStream batches) -> BatchStream {
    return [ranks, wants_to_leave, batches = std::move(batches)] {
      std::optional<Minibatch> batch = batches();
      // A rank that has run out goes on voting with the others.
      while (Vote(ranks, batch.has_value(), wants_to_leave()) && !batch) {
      }
      return batch;
    };
  };
}

}  // namespace ttq
