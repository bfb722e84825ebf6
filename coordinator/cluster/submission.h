#pragma once

#include <vector>

#include "coordinator/store/blob_store.h"
#include "coordinator/store/reader.h"
#include "spec/plan.h"

namespace ttq {

using Files = google::protobuf::Map<std::string, v1::Blob>;

// Makes the planned trials the experiment's next ones, but for baselines that it has already. `search` is given to
// those that it decides about. Throws InputError unless each model.init is one of the stored `files`, or a trial that
// has succeeded or still may.
std::vector<TrialChange> NewTrials(int64_t experiment, std::vector<PlannedTrial> plan, const v1::SearchSpec& search,
                                   const Files& files, StoreReader& store, const BlobStore& blobs);

// Gives a trial back the uploads that a repair took from it, if they have been uploaded again since.
void RelinkUploads(v1::TrialRecord& record, StoreReader& store, const BlobStore& blobs);

}  // namespace ttq
