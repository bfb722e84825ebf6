#pragma once

#include <functional>
#include <span>
#include <vector>

#include "base/ids.h"
#include "base/shared_sync.h"
#include "coordinator/lifecycle.h"
#include "coordinator/store/reader.h"
#include "coordinator/store/state_folder.h"

namespace ttq {

// What is stored with new trials.
struct Receipt {
  int64_t experiment = 0;
  // Set if the experiment is new.
  const v1::SubmitRequest* submission = nullptr;
  // Unless the key is empty, FindReply gives the reply for it.
  std::string key;
  std::string reply;
};

// A connection to the coordinator's database. Thread-safe.
class Store : public StoreReader {
 public:
  struct Removal {
    int64_t trials = 0;
    std::vector<std::string> released_blobs;
  };

  // On a full disk, an urgent write takes room from the reserve.
  enum class Urgency : uint8_t { kUsual, kUrgent };

  // Creates or migrates the database, and refuses one from a newer version.
  explicit Store(const fs::path& path, Reserve* reserve = nullptr);

  // These two return the blobs that the trials no longer use. Others may still need them.
  // Writes all or nothing.
  std::vector<std::string> Save(std::span<const TrialChange> changes, const Receipt& receipt = {},
                                Urgency urgency = Urgency::kUsual);
  // An experiment goes with its last trial. No id is used again. All or nothing too, unless the disk lacks room for
  // that.
  Removal Remove(Id id);
  // Gives the room of what was removed back to the disk.
  void Shrink();
  bool HasReserveToSpare() const { return reserve_ != nullptr && reserve_->Left() > Reserve::kBytes / 2; }
  // What was written survives this process. After this call, it also survives a power cut. Callers share the wait.
  void Sync() { commits_.Await(); }
  void CopyTo(const fs::path& path);
  const fs::path& path() const { return database_.path(); }

 private:
  void SyncJournal() const;
  void Write(Urgency urgency, const std::function<void()>& work);
  // Copies the journal into the database, as far as the disk allows. `mode` is SQLite's.
  void FoldJournal(std::string_view mode);
  // Returns whether any of the trials is left.
  bool RemoveSome(Id id, Removal& removal);
  void WriteReceipt(const Receipt& receipt);
  void WriteHistory(const TrialChange& change);
  void WriteTrial(const v1::TrialRecord& record, std::vector<std::string>& released_blobs);

  Reserve* reserve_;
  // The database's size when the journal was last folded.
  int64_t folded_pages_ = 0;
  Descriptor journal_;
  SharedSync commits_{[this] { SyncJournal(); }};
};

}  // namespace ttq
