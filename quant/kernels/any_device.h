#pragma once

#include <cstdint>
#include <cstring>

#ifdef __CUDACC__
#define TTQ_ANY_DEVICE __host__ __device__
#else
#define TTQ_ANY_DEVICE
#endif

// An op is a struct that is called once for each of its items: in turn on the CPU, and by a thread each on a GPU. So
// the CPU's tests cover both. Items share nothing but the integers below, whose result does not depend on the order.
namespace ttq {

TTQ_ANY_DEVICE inline void Increment(uint32_t& counter) {
#ifdef __CUDA_ARCH__
  atomicAdd(&counter, 1U);
#else
  ++counter;
#endif
}

TTQ_ANY_DEVICE inline void RaiseTo(uint32_t& largest, uint32_t value) {
#ifdef __CUDA_ARCH__
  atomicMax(&largest, value);
#else
  largest = value > largest ? value : largest;
#endif
}

// Of the absolute value. Sizes sort as these do, with NaN last.
TTQ_ANY_DEVICE inline uint32_t SizeBits(float value) {
  uint32_t bits = 0;
  memcpy(&bits, &value, sizeof bits);
  return bits & 0x7FFFFFFFU;
}

TTQ_ANY_DEVICE inline float FromBits(uint32_t bits) {
  float value = 0;
  memcpy(&value, &bits, sizeof value);
  return value;
}

}  // namespace ttq
