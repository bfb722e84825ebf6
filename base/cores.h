#pragma once

namespace ttq {

// The cores that this process may use, given its affinity, its container's quota and its Slurm allocation.
int UsableCores();

}  // namespace ttq
