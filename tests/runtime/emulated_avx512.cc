#define TTQ_EMULATE_AVX512
#define kAvx512Kernels kEmulatedAvx512Kernels
#include "runtime/kernels/avx512.cc"  // NOLINT(bugprone-suspicious-include): the very code, built another way.
