#pragma once

namespace ttq {

// The optional instructions that a processor has. Those of another architecture are false.
struct Processor {
  bool avx2 = false;
  bool fma = false;
  bool avx512f = false;
  bool avx512bw = false;
  bool avx512vnni = false;
  bool avx512bf16 = false;
  // Intel's matrix units, which multiply bf16 many times faster than vectors do float32.
  bool amx_bf16 = false;
};

// Asks only once, since a virtual machine is slow to answer. Thread-safe.
const Processor& ThisProcessor();

}  // namespace ttq
