#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "coordinator/scheduling/roster.h"

namespace ttq {

// A worker during one Attach call.
struct AttachedWorker {
  v1::AttachRequest hello;
  WorkerOffer offer;
  // Called when either of the next two becomes true.
  std::function<void()> on_news;
  bool has_new_orders = true;
  bool is_over = false;
  // The trials that have crashed here, and nowhere else, since a rank here last got anywhere.
  std::set<Id> strikes;
  int64_t last_strike_unix_millis = 0;
};

// The attached workers: what is in their slots, what they are to do, and whether they can be trusted with more. Not
// thread-safe.
class Fleet {
 public:
  explicit Fleet(const Roster& roster) : roster_(roster) {}

  // Ends an earlier session of the same process. Throws UnavailableError while another has the name.
  std::shared_ptr<AttachedWorker> Add(const v1::AttachRequest& hello, const std::string& address);
  void Remove(AttachedWorker& worker);
  void RemoveAll();
  // Null if that process is not attached.
  AttachedWorker* Find(const std::string& name, const std::string& instance) const;
  const v1::AttachRequest& HelloOf(const std::string& name) const { return workers_.at(name)->hello; }

  // Follows a trial from one record to the next.
  void Update(const v1::TrialRecord& before, const v1::TrialRecord& after, int64_t unix_millis);
  void WantData(std::set<DataKey> wanted);

  std::vector<const WorkerOffer*> Offers(int64_t unix_millis);
  v1::AttachResponse OrdersFor(const AttachedWorker& worker) const;
  // By name.
  std::vector<v1::WorkerInfo> Describe() const;

 private:
  // Puts the tenant into the attempt's slots, and gives their workers new orders.
  void Seat(const v1::AttemptRecord& attempt, const std::optional<Tenant>& tenant);
  void KeepScore(const v1::TrialRecord& before, const v1::TrialRecord& after, int64_t unix_millis);

  const Roster& roster_;
  std::map<std::string, std::shared_ptr<AttachedWorker>> workers_;
  std::set<DataKey> wanted_data_;
};

}  // namespace ttq
