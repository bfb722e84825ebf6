#include <cstdlib>

#include "base/error.h"
#include "base/text.h"
#include "runtime/kernels/kernels.h"

namespace ttq::runtime {

std::vector<const Kernels*> UsableKernels() {
  std::vector<const Kernels*> usable;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512vnni") && __builtin_cpu_supports("avx512bw")) usable.push_back(&kAvx512Kernels);
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) usable.push_back(&kAvx2Kernels);
#endif
  usable.push_back(&kPortableKernels);
  return usable;
}

const Kernels& ChosenKernels() {
  const char* wanted = secure_getenv("TTQ_KERNELS");
  if (wanted != nullptr && kNoKernels.name == wanted) return kNoKernels;
  std::vector<std::string> names;
  for (const Kernels* kernels : UsableKernels()) {
    if (wanted == nullptr || *wanted == '\0' || kernels->name == wanted) return *kernels;
    names.emplace_back(kernels->name);
  }
  throw InputError("TTQ_KERNELS is {}, but this processor runs {}.", wanted, JoinChoices(names));
}

}  // namespace ttq::runtime
