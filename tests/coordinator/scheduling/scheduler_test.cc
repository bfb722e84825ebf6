#include "coordinator/scheduling/scheduler.h"

#include <fmt/core.h>
#include <gmock/gmock.h>

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Key;

DataKey Data() { return {.path = "cifar", .base_dir = "/home"}; }

// Each slot that is not free holds a trial of e9, numbered as the slot is.
WorkerOffer Worker(const std::string& name, const std::string& address, int slots, int free,
                   v1::Device device = v1::DEVICE_CPU) {
  WorkerOffer worker{.name = name, .address = address, .device = device, .data = {{Data(), ""}}};
  worker.slots.resize(free);
  for (int slot = free; slot < slots; ++slot) {
    worker.slots.emplace_back(Tenant{.trial = {.experiment = 9, .trial = slot}, .started_unix_millis = slot});
  }
  return worker;
}

Demand Wants(int64_t experiment, int ranks, int64_t trials = 1, int priority = 0) {
  return {.experiment = experiment,
          .priority = priority,
          .needs = {.ranks = ranks, .data = Data()},
          .trials = trials,
          .last_turn = experiment};
}

Decision Decide(const std::vector<WorkerOffer>& workers, const std::vector<Demand>& demands) {
  std::vector<const WorkerOffer*> offers;
  offers.reserve(workers.size());
  for (const WorkerOffer& worker : workers) offers.push_back(&worker);
  return Schedule(offers, demands);
}

// Such as "1: a0 a1" for a trial of e1 in slots 0 and 1 of worker a.
std::vector<std::string> Starts(const std::vector<WorkerOffer>& workers, const std::vector<Demand>& demands) {
  std::vector<std::string> starts;
  const Decision decision = Decide(workers, demands);
  for (const auto& [demand, seats] : decision.starts) {
    starts.push_back(fmt::format("{}:", demands[demand].experiment));
    for (const Seat& seat : seats) starts.back() += fmt::format(" {}{}", seat.worker, seat.slot);
  }
  return starts;
}

// One letter a slot names its GPU. A digit in `tenants` is the trial of e9 that is in the slot, and also when it
// started.
WorkerOffer OnGpus(const std::string& name, const std::string& gpus, const std::string& tenants = "") {
  WorkerOffer worker =
      Worker(name, "h1", static_cast<int>(gpus.size()), static_cast<int>(gpus.size()), v1::DEVICE_CUDA);
  for (const char gpu : gpus) worker.gpus.push_back({.uuid = {gpu}});
  for (size_t slot = 0; slot < tenants.size(); ++slot) {
    const int trial = tenants[slot] - '0';
    if (tenants[slot] == '.') continue;
    worker.slots[slot] = Tenant{.trial = {.experiment = 9, .trial = trial},
                                .started_unix_millis = trial,
                                .is_gang = std::ranges::count(tenants, tenants[slot]) > 1};
  }
  return worker;
}

TEST(Scheduler, SingleRanksShareGpusButTakeTheLeastBusyFirst) {
  EXPECT_THAT(Starts({OnGpus("a", "xxyy")}, {Wants(1, 1, 9)}), ElementsAre("1: a0", "1: a2", "1: a1", "1: a3"));
  EXPECT_THAT(Starts({OnGpus("a", "xx", "1."), OnGpus("b", "yy")}, {Wants(1, 1)}), ElementsAre("1: b0"));
}

TEST(Scheduler, AGangHasEachGpuOnceAndToItself) {
  EXPECT_THAT(Starts({OnGpus("a", "xxyyzz")}, {Wants(1, 2), Wants(2, 1, 9)}),
              ElementsAre("1: a0 a2", "2: a4", "2: a5"));
  EXPECT_THAT(Starts({OnGpus("a", "x"), OnGpus("b", "x"), OnGpus("c", "y")}, {Wants(1, 2)}), ElementsAre("1: a0 c0"));
  EXPECT_THAT(Starts({OnGpus("a", "xyxy", "11..")}, {Wants(1, 1)}), IsEmpty());
  EXPECT_THAT(Decide({OnGpus("a", "x"), OnGpus("b", "x")}, {Wants(1, 2)}).reasons,
              ElementsAre(HasSubstr("offer 1. Each rank needs a whole GPU")));
  std::vector<WorkerOffer> workers = {OnGpus("a", "xy"), OnGpus("b", "x", "1")};
  workers[1].is_leaving = true;
  EXPECT_THAT(Starts(workers, {Wants(1, 2)}), IsEmpty());
}

TEST(Scheduler, AGangIsNotStarvedByTrialsThatShareItsGpusThroughAnyWorker) {
  std::vector<WorkerOffer> workers = {OnGpus("a", "xyxy", "1..."), OnGpus("b", "x")};
  workers[1].trainer_revision = 1;
  const Decision decision = Decide(workers, {Wants(1, 2), Wants(2, 1)});
  EXPECT_THAT(decision.starts, IsEmpty());
  EXPECT_THAT(decision.reasons[0], HasSubstr("its GPU to itself"));
}

TEST(Scheduler, PreemptsOnlyWhatFreesAWholeGpuOrASlot) {
  const auto trial = [](int64_t number) { return Key(Id{.experiment = 9, .trial = number}); };
  // The youngest trial shares a GPU with the oldest.
  EXPECT_THAT(Decide({OnGpus("a", "xxyyzz", "1634..")}, {Wants(1, 2, 1, 1)}).preemptions,
              ElementsAre(trial(3), trial(4)));
  EXPECT_THAT(Decide({OnGpus("a", "xyxyzz", "55..12")}, {Wants(1, 1, 4, 1)}).preemptions, ElementsAre(trial(5)));
}

TEST(Scheduler, MigSlicesServeSingleRanks) {
  WorkerOffer worker = OnGpus("a", "xy");
  for (Gpu& gpu : worker.gpus) gpu.is_slice = true;
  const std::vector<Demand> demands = {Wants(1, 2), Wants(2, 1, 2)};
  EXPECT_THAT(Starts({worker}, demands), ElementsAre("2: a0", "2: a1"));
  EXPECT_THAT(Decide({worker}, demands).reasons[0], HasSubstr("MIG slice"));
}

TEST(Scheduler, AGangTakesTheTightestWorkerThatHoldsIt) {
  EXPECT_THAT(Starts({Worker("a", "h1", 3, 3), Worker("b", "h2", 4, 2)}, {Wants(1, 2), Wants(2, 3)}),
              ElementsAre("1: b0 b1", "2: a0 a1 a2"));
}

TEST(Scheduler, AGangOnOneHostUsesLoopbackAndOneAcrossHostsDoesNot) {
  const std::vector<WorkerOffer> workers = {Worker("a", "h1", 1, 1), Worker("b", "h2", 1, 1), Worker("c", "h2", 1, 1)};
  EXPECT_THAT(Starts(workers, {Wants(1, 2)}), ElementsAre("1: b0 c0"));
  EXPECT_EQ(Decide(workers, {Wants(1, 2)}).starts[0].seats[0].address, "127.0.0.1");
  EXPECT_EQ(Decide(workers, {Wants(1, 3)}).starts[0].seats[0].address, "h2");
}

TEST(Scheduler, AGangNeverMixesDevicesModelsOrUnreachableWorkers) {
  std::vector<WorkerOffer> workers = {Worker("a", "h1", 1, 1), Worker("b", "127.0.0.1", 1, 1),
                                      Worker("c", "h1", 1, 1, v1::DEVICE_CUDA),
                                      Worker("d", "h1", 1, 1, v1::DEVICE_CUDA)};
  workers[3].hardware = "T4";
  EXPECT_THAT(Decide(workers, {Wants(1, 2)}).reasons, ElementsAre(HasSubstr("can form a gang offer 1")));
}

TEST(Scheduler, LargeGangIsNotStarvedBySmallOnes) {
  const Decision decision = Decide({Worker("a", "h1", 4, 2)}, {Wants(1, 4), Wants(2, 1)});
  EXPECT_THAT(decision.starts, IsEmpty());
  EXPECT_THAT(decision.reasons, ElementsAre("Waiting for 4 free slots.", HasSubstr("held for e1, which needs 4")));
}

TEST(Scheduler, AGangThatCanNeverFitBlocksNobody) {
  const std::vector<Demand> demands = {Wants(1, 8, 1, 5), Wants(2, 1)};
  EXPECT_THAT(Starts({Worker("a", "h1", 2, 2)}, demands), ElementsAre("2: a0"));
  EXPECT_THAT(Decide({Worker("a", "h1", 2, 2)}, demands).reasons[0], HasSubstr("it needs 8 slots"));
}

TEST(Scheduler, TheExperimentWithTheFewestSlotsIsNext) {
  EXPECT_THAT(Starts({Worker("a", "h1", 8, 6)}, {Wants(9, 1, 99), Wants(1, 1, 99)}),
              ElementsAre("1: a0", "1: a1", "9: a2", "1: a3", "9: a4", "1: a5"));
}

TEST(Scheduler, PreemptsNoMoreThanItNeedsAndTheYoungestFirst) {
  WorkerOffer worker = Worker("a", "h1", 5, 1);
  const auto trial = [](int64_t number) { return Key(Id{.experiment = 9, .trial = number}); };
  const Decision decision = Decide({worker}, {Wants(1, 3, 1, 1), Wants(2, 1)});
  EXPECT_THAT(decision.preemptions, ElementsAre(trial(3), trial(4)));
  EXPECT_THAT(decision.starts, IsEmpty());
  worker.slots[4] = Tenant{.trial = {.experiment = 9, .trial = 4}, .is_ending = true};
  EXPECT_THAT(Decide({worker}, {Wants(1, 3, 1, 1)}).preemptions, ElementsAre(trial(3)));
}

TEST(Scheduler, PreemptsNeitherEqualsNorInVain) {
  WorkerOffer worker = Worker("a", "h1", 3, 1);
  EXPECT_THAT(Decide({worker}, {Wants(1, 3)}).preemptions, IsEmpty());
  worker.slots[2] = Tenant{.trial = {.experiment = 8, .trial = 1}, .priority = 1};
  EXPECT_THAT(Decide({worker}, {Wants(1, 3, 1, 1)}).preemptions, IsEmpty());
  // The slot would be held for e1.
  worker.slots[2] = Tenant{.trial = {.experiment = 8, .trial = 1}, .priority = 9};
  EXPECT_THAT(Decide({worker}, {Wants(1, 3, 1, 9), Wants(2, 1, 1, 5)}).preemptions, IsEmpty());
}

TEST(Scheduler, ATrialWaitsForItsOwnHardwareToLookForTheData) {
  std::vector<WorkerOffer> workers = {Worker("a", "h1", 1, 1), Worker("b", "h2", 1, 1)};
  Demand demand = Wants(1, 1);
  demand.needs.hardware = workers[1].hardware = "T4";
  workers[1].data.clear();
  EXPECT_THAT(Starts(workers, {demand}), IsEmpty());
  workers[1].data[Data()] = "missing";
  EXPECT_THAT(Starts(workers, {demand}), ElementsAre("1: a0"));
}

TEST(Scheduler, PrefersGpusUnlessTheTrialAsksForTheCpu) {
  const std::vector<WorkerOffer> workers = {Worker("cpu", "h1", 1, 1), Worker("gpu", "h2", 1, 1, v1::DEVICE_CUDA)};
  Demand demand = Wants(1, 1);
  EXPECT_THAT(Starts(workers, {demand}), ElementsAre("1: gpu0"));
  demand.needs.device = v1::DEVICE_CPU;
  EXPECT_THAT(Starts(workers, {demand}), ElementsAre("1: cpu0"));
}

TEST(Scheduler, ATrialGoesOnlyWhereItsDataIsAndSaysWhereItWasLookedFor) {
  WorkerOffer worker = Worker("a", "h1", 1, 1);
  worker.data[Data()] = "there is nothing at /home/cifar";
  EXPECT_THAT(Decide({worker}, {Wants(1, 1)}).reasons,
              ElementsAre("Waiting for a worker that has the data cifar. On a, there is nothing at /home/cifar"));
  EXPECT_THAT(Starts({worker, Worker("b", "h2", 2, 2)}, {Wants(1, 1, 3)}), ElementsAre("1: b0", "1: b1"));
}

}  // namespace
}  // namespace ttq
