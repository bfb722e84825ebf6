#include "worker/agent/slots.h"

#include "tests/errors.h"

namespace ttq {
namespace {

TEST(Slots, AreTheGpusOfOneModelIfThereAreAny) {
  std::vector<Gpu> gpus(5, {.model = "A100"});
  for (int index = 0; index < 5; ++index) gpus[index].index = index;
  gpus[2].model = "T4";
  const Slots slots = ChooseSlots(v1::DEVICE_UNSPECIFIED, 0, gpus, /*cores=*/32);
  EXPECT_EQ(slots.device, v1::DEVICE_CUDA);
  EXPECT_EQ(slots.count, 4);
  EXPECT_EQ(slots.gpus.at(2), 3);
  EXPECT_EQ(slots.threads_each, 8);
  EXPECT_THAT([&] { ChooseSlots(v1::DEVICE_UNSPECIFIED, 5, gpus, 32); },
              FailsWith("needs 5 GPUs, but there are only 4"));
}

TEST(Slots, ATrainerThatDoesNotStartIsNoticed) {
  EXPECT_THAT([] { ProbeTrainer("/bin/false"); }, FailsWith<Error>("exited with status 1"));
}

TEST(Slots, ShareTheCoresOtherwise) {
  EXPECT_EQ(ChooseSlots(v1::DEVICE_UNSPECIFIED, 0, {}, 2).threads_each, 2);
  EXPECT_EQ(ChooseSlots(v1::DEVICE_CPU, 0, {Gpu()}, 32).count, 4);
  EXPECT_EQ(ChooseSlots(v1::DEVICE_CPU, 3, {}, 2).threads_each, 1);
}

}  // namespace
}  // namespace ttq
