#pragma once

namespace ttq {

// The cores that this process may use, given its affinity, its container's quota and its Slurm allocation.
int UsableCores();

// Intel's AMX, which multiplies bf16 many times faster than vectors do float32.
bool HasMatrixUnits();

}  // namespace ttq
