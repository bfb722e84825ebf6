#include "base/processor.h"
#include "worker/trainer/kernels/loops.h"

namespace ttq::kernels {

const InstructionSet* BestInstructionSet() {
#ifdef __x86_64__
  const Processor& cpu = ThisProcessor();
  if (cpu.avx512f && cpu.avx512bw) return &kAvx512;
  if (cpu.avx2 && cpu.fma) return &kAvx2;
#endif
  return nullptr;
}

}  // namespace ttq::kernels
