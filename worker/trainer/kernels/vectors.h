#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "worker/trainer/kernels/loops.h"

namespace ttq::kernels {

// An `Isa` derives from one of these two, and may hide Widen and Narrow with faster ones. It must be local to its file,
// so that the linker cannot give one set's code to another.
template <typename FloatVector, typename WordVector, typename HalfVector>
struct Width {
  using Floats = FloatVector;
  using Words = WordVector;
  using Halves = HalfVector;

  [[gnu::always_inline]] static Words Widen(Halves halves) { return __builtin_convertvector(halves, Words); }
  [[gnu::always_inline]] static Halves Narrow(Words words) { return __builtin_convertvector(words, Halves); }
};
using EightLanes = Width<float __attribute__((vector_size(32))), uint32_t __attribute__((vector_size(32))),
                         uint16_t __attribute__((vector_size(16)))>;
using SixteenLanes = Width<float __attribute__((vector_size(64))), uint32_t __attribute__((vector_size(64))),
                           uint16_t __attribute__((vector_size(32)))>;

using Bfloat16 = uint16_t;

template <typename Isa>
struct Vectors {
  using Vector = Isa::Floats;
  static constexpr int64_t kLanes = sizeof(Vector) / sizeof(float);

  [[gnu::always_inline]] static Vector Load(const float* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
  }

  [[gnu::always_inline]] static Vector Load(const Bfloat16* from) {
    typename Isa::Halves halves;
    std::memcpy(&halves, from, sizeof halves);
    return __builtin_bit_cast(Vector, Isa::Widen(halves) << 16);
  }

  [[gnu::always_inline]] static void Store(float* to, Vector vector) { std::memcpy(to, &vector, sizeof vector); }

  // To the nearest, and of two to the even one. Arithmetic makes no NaN with low bits, which would carry into the sign.
  [[gnu::always_inline]] static void Store(Bfloat16* to, Vector vector) {
    const auto bits = __builtin_bit_cast(typename Isa::Words, vector);
    const typename Isa::Halves halves = Isa::Narrow((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16);
    std::memcpy(to, &halves, sizeof halves);
  }

  [[gnu::always_inline]] static Vector ScaleAndShift(Vector value, const Finish& finish, int64_t channel) {
    return (value * Load(finish.scale + channel)) + Load(finish.shift + channel);
  }

  // In this order NaN passes, so that divergence shows.
  [[gnu::always_inline]] static Vector Relu(Vector value) { return value < 0 ? Vector{} : value; }
};

}  // namespace ttq::kernels
