#pragma once

#include <functional>

#include "base/file.h"
#include "ttq/v1/user_api.pb.h"

namespace ttq {

// Sends the database as it is now, and then the blobs that it names, none of which may be removed meanwhile. In the
// copy, running trials are queued at their last checkpoints.
void SendBackup(const fs::path& state, const std::function<void(const v1::BackupResponse&)>& send);

// What a coordinator that was killed during SendBackup has left.
void RemoveUnfinishedBackups(const fs::path& state);

}  // namespace ttq
