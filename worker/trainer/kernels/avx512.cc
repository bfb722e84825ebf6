#include <immintrin.h>

#include "worker/trainer/kernels/instruction_set.h"

namespace ttq::kernels {
namespace {

struct Avx512 : SixteenLanes {
  [[gnu::always_inline]] static Words Widen(Halves halves) {
    return __builtin_bit_cast(Words, _mm512_cvtepu16_epi32(__builtin_bit_cast(__m256i, halves)));
  }

  [[gnu::always_inline]] static Halves Narrow(Words words) {
    return __builtin_bit_cast(Halves, _mm512_cvtepi32_epi16(__builtin_bit_cast(__m512i, words)));
  }
};

}  // namespace

const InstructionSet kAvx512 = MakeInstructionSet<Avx512>("AVX-512");

}  // namespace ttq::kernels
