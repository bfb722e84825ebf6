#include "base/processor.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include <array>

namespace ttq {
namespace {

Processor AskProcessor() {
  Processor processor;
#ifdef __x86_64__
  processor.avx2 = __builtin_cpu_supports("avx2");
  processor.fma = __builtin_cpu_supports("fma");
  processor.avx512f = __builtin_cpu_supports("avx512f");
  processor.avx512bw = __builtin_cpu_supports("avx512bw");
  processor.avx512vnni = __builtin_cpu_supports("avx512vnni");
  processor.avx512bf16 = __builtin_cpu_supports("avx512bf16");
  constexpr unsigned kAmxBfloat16 = 1U << 22;
  std::array<unsigned, 4> answer{};
  auto& [eax, ebx, ecx, edx] = answer;
  processor.amx_bf16 = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) != 0 && (edx & kAmxBfloat16) != 0;
#endif
  return processor;
}

}  // namespace

const Processor& ThisProcessor() {
  static const Processor kProcessor = AskProcessor();
  return kProcessor;
}

}  // namespace ttq
