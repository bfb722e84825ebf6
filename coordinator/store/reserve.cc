#include "coordinator/store/reserve.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

namespace ttq {
namespace {

// Small, since other writers take what the one that asked for it leaves.
constexpr int64_t kSliceBytes = int64_t{64} << 10;

}  // namespace

int64_t Reserve::Left() const {
  std::error_code missing;
  const uint64_t size = fs::file_size(file_, missing);
  return missing ? 0 : static_cast<int64_t>(size);
}

void Reserve::Refill() {
  const std::scoped_lock lock(mutex_);
  if (Left() >= kBytes || FreeBytes(file_.parent_path()) < 2 * kBytes) return;
  // Past a limit on the size of files there is no reserve, which is no reason to stop.
  const Descriptor file(open(file_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666));
  if (file.get() >= 0) posix_fallocate(file.get(), 0, kBytes);
}

bool Reserve::Release() {
  const std::scoped_lock lock(mutex_);
  const int64_t left = Left();
  return left > 0 && truncate(file_.c_str(), std::max<int64_t>(left - kSliceBytes, 0)) == 0;
}

}  // namespace ttq
