#include <cstdlib>

#include "base/error.h"
#include "base/processor.h"
#include "base/text.h"
#include "runtime/kernels/kernels.h"

namespace ttq::runtime {

std::vector<const Kernels*> UsableKernels() {
  std::vector<const Kernels*> usable;
#ifdef __x86_64__
  const Processor& cpu = ThisProcessor();
  if (cpu.avx512vnni && cpu.avx512bw) usable.push_back(&kAvx512Kernels);
  if (cpu.avx2 && cpu.fma) usable.push_back(&kAvx2Kernels);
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
