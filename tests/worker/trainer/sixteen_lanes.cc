#include "worker/trainer/kernels/instruction_set.h"

// The source of the AVX-512 kernels, compiled for any processor.
namespace ttq::kernels {
namespace {

struct Portable : SixteenLanes {};

}  // namespace

extern const InstructionSet kSixteenLanes = MakeInstructionSet<Portable>("SixteenLanes");

}  // namespace ttq::kernels
