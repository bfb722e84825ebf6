#include <immintrin.h>

#include "worker/trainer/kernels/instruction_set.h"

namespace ttq::kernels {
namespace {

struct Avx2 : EightLanes {
  [[gnu::always_inline]] static Words Widen(Halves halves) {
    return __builtin_bit_cast(Words, _mm256_cvtepu16_epi32(__builtin_bit_cast(__m128i, halves)));
  }

  [[gnu::always_inline]] static Halves Narrow(Words words) {
    const auto both = __builtin_bit_cast(__m256i, words);
    return __builtin_bit_cast(Halves,
                              _mm_packus_epi32(_mm256_castsi256_si128(both), _mm256_extracti128_si256(both, 1)));
  }
};

}  // namespace

const InstructionSet kAvx2 = MakeInstructionSet<Avx2>("AVX2");

}  // namespace ttq::kernels
