#include "worker/trainer/learn/learner.h"

#include <ATen/ops/empty.h>
#include <gmock/gmock.h>

#include <deque>
#include <future>

#include "base/random.h"
#include "graph/architectures.h"
#include "spec/defaults.h"
#include "worker/trainer/device.h"
#include "worker/trainer/learn/evaluator.h"
#include "worker/trainer/out_of_memory.h"
#include "worker/trainer/ranks/rendezvous.h"
#include "worker/trainer/start/quantizers.h"

namespace ttq {
namespace {

constexpr int kBatch = 11;

v1::Graph Net() { return BuildArchitecture("resnet8", MakeShape(3, 9, 7), 4); }

Feed Noise(const v1::Spec& spec, const Collective& ranks) {
  constexpr ImageSize kSize = {.channels = 3, .height = 9, .width = 7};
  Random random(Purpose::kOrder, {1});
  std::vector<int32_t> labels(101);
  std::vector<uint8_t> pixels(labels.size() * kSize.Values());
  for (int32_t& label : labels) label = static_cast<int32_t>(random.Below(4));
  for (uint8_t& pixel : pixels) pixel = random.Below(256);
  const Examples examples = Examples::InMemory(kSize, pixels, labels);
  v1::ModelInfo info;
  *info.mutable_spec() = spec;
  info.mutable_preprocessing()->mutable_mean()->Resize(3, 0.5);
  info.mutable_preprocessing()->mutable_std()->Resize(3, 0.3);
  return {{.train = examples, .test = examples}, {.size = kSize, .crop_padding = 1, .flip = true}, info, ranks, 0};
}

v1::Spec Settings(bool sync_batch_norm, v1::Method method = v1::METHOD_TTQ) {
  v1::Spec spec;
  spec.mutable_quant()->set_method(method);
  spec.mutable_train()->set_batch_size(kBatch);
  spec.mutable_train()->set_sync_batch_norm(sync_batch_norm);
  return WithDefaults(spec);
}

Weights Fresh() { return {.graph = Net(), .tensors = FreshWeights(Net(), 1)}; }

struct Outcome {
  std::vector<TrainingState> states;  // after each step
  double loss = 0;
  double error = 0;
};

// From the step `first` on.
Outcome GoOn(const TrainingState& state, const v1::Spec& spec, const Collective& ranks, int first, int steps) {
  Learner learner(state, spec, ranks, at::kFloat);
  Feed feed = Noise(spec, ranks);
  const BatchStream batches = feed.Training(first, steps);
  Outcome outcome;
  for (int64_t step = first; step <= steps; ++step) {
    outcome.loss = learner.Step(std::array{batches().value_or(Minibatch())}, step, 0.1).loss;
    outcome.states.push_back(learner.Save());
  }
  outcome.error = learner.Evaluate(feed.Test()).top1;
  return outcome;
}

Outcome Train(const v1::Spec& spec, const Collective& ranks, int steps) {
  return GoOn({.student = WithQuantizers(Fresh(), spec)}, spec, ranks, 1, steps);
}

// Each rank is a thread, with real connections between them.
auto InGang(int ranks, c10::DeviceType type, const auto& work) {
  std::deque<Rendezvous> meetings;
  for (int rank = 0; rank < ranks; ++rank) {
    meetings.emplace_back([&](const std::string& key, const std::string& value) {
      for (Rendezvous& meeting : meetings) meeting.Receive(key, value);
    });
  }
  v1::Spec spec;
  spec.mutable_resources()->set_ranks(ranks);
  // A launch on CPUs fills this in.
  spec.mutable_resources()->set_fixed_order(true);
  const v1::ResourcesSpec resources = WithDefaults(spec).resources();
  using Result = decltype(work(Collective(type)));
  std::vector<std::future<Result>> running;
  running.reserve(ranks);
  for (int rank = 0; rank < ranks; ++rank) {
    running.push_back(std::async(std::launch::async, [&, rank] {
      v1::Job job;
      job.set_threads(1);
      job.set_device(type == c10::kCUDA ? v1::DEVICE_CUDA : v1::DEVICE_CPU);
      if (type == c10::kCUDA) job.set_device_index(UsableGpus().at(rank));
      return work(meetings[rank].Connect(rank, resources, OpenDevice(job), "127.0.0.1"));
    }));
  }
  std::vector<Result> results;
  results.reserve(ranks);
  for (std::future<Result>& rank : running) results.push_back(rank.get());
  return results;
}

std::vector<Outcome> TrainGang(const v1::Spec& spec, int ranks, int steps, c10::DeviceType type = c10::kCPU) {
  return InGang(ranks, type, [&](const Collective& gang) { return Train(spec, gang, steps); });
}

TEST(Collective, SumsInTheOrderOfTheRanks) {
  // In float32, 1 + 2^-24 is 1. Any order that adds two of the small numbers first gives more.
  const auto sums = InGang(4, c10::kCPU, [](const Collective& gang) {
    const FloatTensor numbers{.shape = {1001}, .values = std::vector<float>(1001, gang.rank() == 0 ? 1 : 0x1p-24F)};
    const at::Tensor sum = ViewAsTensor(numbers).clone();
    sum[1000].fill_(gang.rank());
    gang.Sum(sum);
    return CopyToHost(sum).values;
  });
  std::vector<float> expected(1001, 1);
  expected.back() = 0 + 1 + 2 + 3;
  EXPECT_THAT(sums, testing::Each(expected));
}

// Relative to each tensor's largest number.
double LargestDifference(const StateDict& left, const StateDict& right) {
  double largest = 0;
  for (const auto& [name, tensor] : left) {
    if (tensor.values.empty()) continue;
    const at::Tensor values = ViewAsTensor(tensor);
    largest = std::max(largest, values.sub(ViewAsTensor(right.at(name))).abs().max().item<double>() /
                                    (values.abs().max().item<double>() + 1e-3));
  }
  return largest;
}

StateDict ScalesOf(const Weights& weights) {
  StateDict scales;
  for (const auto& [name, layer] : weights.layers) scales[name] = layer.scales.value_or(FloatTensor());
  return scales;
}

double LargestDifference(const TrainingState& left, const TrainingState& right) {
  double largest = std::max(
      {LargestDifference(left.student.tensors, right.student.tensors),
       LargestDifference(ScalesOf(left.student), ScalesOf(right.student)),
       LargestDifference(left.float_start.value_or(Weights()).tensors, right.float_start.value_or(Weights()).tensors)});
  for (size_t i = 0; i < left.moments.size(); ++i) {
    largest = std::max({largest, LargestDifference(left.moments[i].tensors, right.moments.at(i).tensors),
                        LargestDifference(left.moments[i].scales, right.moments.at(i).scales)});
  }
  return largest;
}

TEST(DataParallel, AllRanksHoldTheSameBitsAfterEachStep) {
  const std::vector<Outcome> ranks = TrainGang(Settings(false), 3, 3);
  EXPECT_GT(LargestDifference(ranks[0].states[0], ranks[0].states[2]), 0.1);
  for (const Outcome& rank : ranks) {
    for (int step = 0; step < 3; ++step) EXPECT_EQ(LargestDifference(rank.states[step], ranks[0].states[step]), 0);
  }
}

TEST(DataParallel, BucketsSentDuringTheBackwardPassChangeNoBit) {
  v1::Spec spec = Settings(false);
  spec.mutable_train()->set_batch_size(2 * kBatch);
  spec.mutable_train()->set_accumulate(2);
  const auto train = [&](int ranks, int64_t bucket_size) {
    return InGang(ranks, c10::kCPU, [&](const Collective& gang) {
      Learner learner({.student = WithQuantizers(Fresh(), spec)}, spec, gang, at::kFloat, bucket_size);
      Feed feed = Noise(spec, gang);
      const BatchStream batches = feed.Training(1, 2);
      for (const int64_t step : {1, 2}) {
        learner.Step(std::array{batches().value_or(Minibatch()), batches().value_or(Minibatch())}, step, 0.1);
      }
      return learner.Save();
    });
  };
  for (const int ranks : {2, 3}) EXPECT_EQ(LargestDifference(train(ranks, 5000).back(), train(ranks, 1 << 30)[0]), 0);
}

TEST(Exchange, SumsABucketOnceItAndThoseBeforeAreReady) {
  const Layout layout({{.shape = {16}}, {.shape = {16}}, {.shape = {16}}});
  const auto sums = InGang(2, c10::kCPU, [&](const Collective& gang) {
    Exchange exchange(layout, 1, gang, 16);
    exchange.Clear();
    exchange.buffer().fill_(1);
    // The last entry lies first, so this one has to wait for it.
    exchange.MarkReady(1);
    layout.View(exchange.buffer(), 1).fill_(2);
    exchange.MarkReady(2);
    while (layout.View(exchange.buffer(), 1).min().item<float>() != 4) std::this_thread::yield();
    exchange.Finish();
    return exchange.buffer().sum().item<float>();
  });
  EXPECT_THAT(sums, testing::Each((16 * (2 + 4 + 2)) + 2));
}

TEST(DataParallel, WithSyncBatchNormAStepEqualsTheStepOnOneRank) {
  const Outcome alone = TrainGang(Settings(true), 1, 1)[0];
  for (const int ranks : {2, 3}) {
    const Outcome shared = TrainGang(Settings(true), ranks, 1)[0];
    EXPECT_LT(LargestDifference(alone.states[0], shared.states[0]), 1e-4) << ranks;
    EXPECT_NEAR(shared.loss, alone.loss, 1e-5);
    EXPECT_EQ(shared.error, alone.error);
  }
  EXPECT_GT(LargestDifference(alone.states[0], TrainGang(Settings(false), 2, 1)[0].states[0]), 1e-2);
}

// The first batch norm sees the same inputs either way, and the mean of the shares' means is the batch's mean.
TEST(DataParallel, BatchNormStatisticsAreAveragedByEachRanksShare) {
  const FloatTensor alone = TrainGang(Settings(false), 1, 1)[0].states[0].student.tensors.at("bn1.running_mean");
  const FloatTensor shared = TrainGang(Settings(false), 3, 1)[0].states[0].student.tensors.at("bn1.running_mean");
  EXPECT_THAT(shared.values, testing::Pointwise(testing::FloatNear(1e-6), alone.values));
}

TEST(DataParallel, NcclOnTwoGpusEqualsOneCpu) {
  if (UsableGpus().size() < 2) GTEST_SKIP() << "This machine has fewer than two GPUs.";
  const std::vector<Outcome> gpus = TrainGang(Settings(true), 2, 1, c10::kCUDA);
  EXPECT_EQ(LargestDifference(gpus[0].states[0], gpus[1].states[0]), 0);
  EXPECT_LT(LargestDifference(TrainGang(Settings(true), 1, 1)[0].states[0], gpus[0].states[0]), 1e-3);
}

TEST(Learner, OurKernelsTakeThePlainPathsStep) {
  for (const bool per_channel : {false, true}) {
    v1::Spec spec = Settings(false);
    spec.mutable_quant()->set_per_channel(per_channel);
    const TrainingState ours = Train(spec, Collective(c10::kCPU), 1).states[0];
    spec.mutable_train()->set_plain_kernels(true);
    const double difference = LargestDifference(Train(spec, Collective(c10::kCPU), 1).states[0], ours);
    EXPECT_THAT(difference, testing::AllOf(testing::Gt(0), testing::Lt(1e-3)));
  }
}

TEST(Learner, GoesOnFromASavedStateBitForBit) {
  for (const v1::Optimizer optimizer : {v1::OPTIMIZER_SGD, v1::OPTIMIZER_ADAM}) {
    v1::Spec spec = Settings(false);
    spec.mutable_train()->set_optimizer(optimizer);
    spec = WithDefaults(spec);
    const Outcome whole = Train(spec, Collective(c10::kCPU), 4);
    EXPECT_EQ(LargestDifference(whole.states[3], GoOn(whole.states[1], spec, Collective(c10::kCPU), 3, 4).states[1]),
              0);
  }
}

TEST(Leaving, RanksWithStreamsOfAnyLengthEndOrLeaveTogether) {
  const auto batches_read = [](int leave_at) {
    return InGang(3, c10::kCPU, [&](const Collective& gang) {
      int votes = 0;
      int left = 2 * gang.rank();
      const BatchStream batches = VoteOnLeaving(gang, [&] { return gang.rank() == 0 && ++votes >= leave_at; })(
          [&] { return left-- > 0 ? std::optional(Minibatch()) : std::nullopt; });
      int count = 0;
      try {
        while (batches()) ++count;
      } catch (const Leaving&) {
        return -1 - count;
      }
      return count;
    });
  };
  EXPECT_THAT(batches_read(100), testing::ElementsAre(0, 2, 4));
  EXPECT_THAT(batches_read(4), testing::ElementsAre(-1, -3, -4));
}

// One step, and its evaluation as the last. That is first left at the given vote, and then made by a new learner.
std::pair<TrainingState, v1::ModelInfo> EvaluateAfterLeaving(v1::Method method, int leave_at) {
  const Collective alone(c10::kCPU);
  v1::ModelInfo info;
  *info.mutable_spec() = Settings(false, method);
  *info.mutable_graph() = Net();
  info.set_step(1);
  TrainingState state{.student = WithQuantizers(Fresh(), info.spec()), .float_start = Fresh()};
  state = GoOn(state, info.spec(), alone, 1, 1).states[0];
  for (int votes = 0; !info.has_error();) {
    Learner learner(state, info.spec(), alone, at::kFloat);
    Feed feed = Noise(info.spec(), alone);
    const Leavable leavable = VoteOnLeaving(alone, [&] { return ++votes == leave_at; });
    const bool has_finished =
        Evaluator(learner, info, feed, alone, {.total_steps = 1, .leavable = leavable}).Evaluate();
    EXPECT_EQ(has_finished, votes != leave_at);
    state = learner.Save();
  }
  return {state, info};
}

TEST(Leaving, AnEvaluationThatIsLeftInAnyPassEndsAsAnUndisturbedOne) {
  // A pass has a vote for each batch and one more. TTQ's have 7, 47, 7, 3 and 3 batches, and the other's 10, 3 and 3.
  const std::map<v1::Method, std::vector<int>> votes = {{v1::METHOD_TTQ, {2, 30, 60, 66, 70}},
                                                        {v1::METHOD_BINARY_CONNECT, {5, 17}}};
  for (const auto& [method, places] : votes) {
    const auto [state, info] = EvaluateAfterLeaving(method, 0);
    for (const int vote : places) {
      const auto [resumed_state, resumed_info] = EvaluateAfterLeaving(method, vote);
      EXPECT_EQ(LargestDifference(state, resumed_state), 0) << vote;
      EXPECT_EQ(info.DebugString(), resumed_info.DebugString()) << vote;
    }
  }
}

TEST(GuessingError, IsThatOfTheCommonestClassOfTheValidationSetOrElseTheTestSet) {
  const auto labelled = [](const std::vector<int32_t>& labels) {
    return Examples::InMemory({.channels = 1, .height = 1, .width = 1}, std::vector<uint8_t>(labels.size()), labels);
  };
  DataSet data{.train = labelled({0, 1}), .test = labelled({2, 0, 2, 2})};
  EXPECT_EQ(GuessingError(data), 25);
  data.validation = labelled({0, 1, 1, 2, 3});
  EXPECT_EQ(GuessingError(data), 60);
}

TEST(OutOfMemory, IsToldFromOtherFailures) {
  const auto is_memory = [](const std::vector<int64_t>& shape) {
    try {
      at::empty(shape);
    } catch (const std::exception& error) {
      return IsOutOfMemory(error);
    }
    return false;
  };
  EXPECT_TRUE(is_memory({int64_t{1} << 58}));
  EXPECT_TRUE(is_memory({int64_t{1} << 40, int64_t{1} << 40}));
  EXPECT_FALSE(is_memory({-1}));
  EXPECT_TRUE(IsOutOfMemory(std::bad_alloc()));
  EXPECT_TRUE(IsOutOfMemory(std::length_error("vector")));
  EXPECT_TRUE(IsOutOfMemory(std::system_error(EAGAIN, std::generic_category())));
  EXPECT_FALSE(IsOutOfMemory(std::system_error(EIO, std::generic_category())));
}

TEST(Learner, EveryMethodStepsAlikeOnTwoRanksAndResumesBitForBit) {
  for (int method = v1::METHOD_NONE; method <= v1::Method_MAX; ++method) {
    const v1::Spec spec = Settings(true, static_cast<v1::Method>(method));
    const Outcome whole = Train(spec, Collective(c10::kCPU), 3);
    EXPECT_EQ(LargestDifference(whole.states[2], GoOn(whole.states[0], spec, Collective(c10::kCPU), 2, 3).states[1]), 0)
        << method;
    EXPECT_LT(LargestDifference(whole.states[0], TrainGang(spec, 2, 1)[1].states[0]), 1e-3) << method;
  }
}

TEST(Learner, DeepCompressionTrainsTheValuesAndNeverTheAssignment) {
  const Outcome outcome = Train(Settings(false, v1::METHOD_DEEP_COMPRESSION), Collective(c10::kCPU), 3);
  const std::string name = "layer2.0.conv1.weight";
  const Weights& first = outcome.states[0].student;
  const Weights& last = outcome.states[2].student;
  EXPECT_EQ(first.tensors.at(name).values, last.tensors.at(name).values);
  EXPECT_NE(ScalesOf(first).at(name).values, ScalesOf(last).at(name).values);
}

TEST(Learner, KeepsTheScalesPositiveAtAnyRate) {
  v1::Spec spec = Settings(false);
  spec.mutable_quant()->set_scale_lr_factor(1e4);
  float smallest = 1;
  const Outcome outcome = Train(spec, Collective(c10::kCPU), 1);
  for (const auto& [name, scales] : ScalesOf(outcome.states[0].student)) {
    smallest = std::min(smallest, std::ranges::min(scales.values));
  }
  EXPECT_FLOAT_EQ(smallest, 1e-6);
}

}  // namespace
}  // namespace ttq
