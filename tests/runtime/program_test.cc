#include <thread>

#include "base/random.h"
#include "graph/builder.h"
#include "runtime/session.h"
#include "tests/errors.h"

namespace ttq::runtime {
namespace {

constexpr int64_t kWidth = 20;
constexpr int64_t kImages = 7;

// conv1, its batch norm and ReLU, then conv2 with a shortcut from a third, a pool, and a linear layer.
Model Network(int64_t padding) {
  GraphBuilder net(MakeShape(3, 9, 8));
  const int inner = net.Relu(net.BatchNorm("bn", net.Conv("conv1", 0, kWidth, MakeWindow(3, 1, 1, 1))));
  const v1::Window window = MakeWindow(3, 1, padding, padding);
  const int second = net.Conv("conv2", inner, kWidth, window);
  const int sum = net.Add(second, net.Conv("side", 0, kWidth, window));
  net.Linear("linear", net.Relu(net.MaxPool(sum, MakeWindow(2, 2, 0, 0))), 4, /*bias=*/true);
  Model model;
  *model.info.mutable_graph() = net.graph();
  model.info.mutable_graph()->mutable_nodes(1)->mutable_batch_norm()->set_folded(true);
  model.info.mutable_preprocessing()->mutable_mean()->Resize(3, 0.4);
  model.info.mutable_preprocessing()->mutable_std()->Resize(3, 0.3);
  model.info.mutable_calibration()->mutable_low()->Resize(net.graph().nodes_size() + 1, -12);
  model.info.mutable_calibration()->mutable_high()->Resize(net.graph().nodes_size() + 1, 12);
  Random random(Purpose::kWeights, {1});
  for (const TensorSpec& spec : ListTensors(model.info.graph())) {
    const bool is_weight = spec.role == TensorRole::kWeight;
    ModelTensor& tensor = model.tensors.emplace_back();
    if (is_weight) tensor = {.values = {-0.11F, 0, 0.12F}, .levels = 3};
    for (int64_t i = 0; i < CountElements(spec.shape); ++i) {
      is_weight ? tensor.indices.push_back(random.Below(3))
                : tensor.values.push_back(static_cast<float>(0.2 + random.Uniform()));
    }
  }
  return model;
}

std::vector<float> Logits(const Program& program, int threads = 1, int64_t batch = kImages) {
  Random random(Purpose::kAugmentation, {1});
  std::vector<uint8_t> pixels(kImages * program.input_size());
  for (uint8_t& pixel : pixels) pixel = static_cast<uint8_t>(random.Next());
  std::vector<float> logits(kImages * program.output_size());
  Session session(program, threads);
  for (int64_t i = 0; i < kImages; i += batch) {
    session.Run(&pixels[i * program.input_size()], std::min(batch, kImages - i), &logits[i * program.output_size()]);
  }
  return logits;
}

TEST(Layers, TakeInBatchNormShortcutsAndActivations) {
  const Layers layers = Fuse({.model = Network(1)});
  std::vector<std::string> summary;
  summary.reserve(layers.list.size());
  for (const Layer& layer : layers.list) {
    summary.push_back(layer.node.name() + (layer.shortcut ? "+" : "") + (layer.Clamps() ? " relu" : ""));
  }
  EXPECT_THAT(summary, testing::ElementsAre("conv1 relu", "side", "conv2+ relu", "", "linear"));
}

TEST(Program, DropsEmptyAndUnreadFiltersAndGivesTheSameLogits) {
  for (const int64_t padding : {0, 1}) {
    Model model = Network(padding);
    const int64_t full_work = Program(model, "m", Precision::kFloat).work();
    // Filter 0 gives zero after ReLU, filter 1 a constant above it, and conv2 ignores filter 2.
    std::fill_n(model.tensors[0].indices.begin(), 2 * 27, 1);
    model.tensors[2].values[0] = -1;
    for (int64_t filter = 0; filter < kWidth; ++filter) {
      std::fill_n(&model.tensors[3].indices[((filter * kWidth) + 2) * 9], 9, 1);
    }
    const Program lean(model, "m", Precision::kFloat);
    const int64_t per_channel = (int64_t{27} * 9 * 8) + (kWidth * 9 * (7 + (2 * padding)) * (6 + (2 * padding)));
    EXPECT_EQ(full_work - lean.work(), (padding == 0 ? 3 : 2) * per_channel);

    // The same but for weights too small to matter, which keep all channels.
    for (const int index : {0, 3}) model.tensors[index].values[1] = 1e-20F;
    const Program whole(model, "m", Precision::kFloat);
    EXPECT_EQ(whole.work(), full_work);
    EXPECT_THAT(Logits(lean), testing::Pointwise(testing::FloatNear(1e-4), Logits(whole)));
  }
}

TEST(Program, GivesNearlyTheSameInInt8WithEveryKernel) {
  const std::vector<float> exact = Logits(Program(Network(1), "m", Precision::kFloat, kPortableKernels));
  const float span = std::ranges::max(exact) - std::ranges::min(exact);
  for (const Kernels* kernels : UsableKernels()) {
    EXPECT_THAT(Logits(Program(Network(1), "m", Precision::kInt8, *kernels)),
                testing::Pointwise(testing::FloatNear(0.03F * span), exact));
  }
}

TEST(Session, GivesTheSameBitsForAnyThreadsAndBatchAndBesideOthers) {
  for (const Precision precision : {Precision::kFloat, Precision::kInt8}) {
    const Program program(Network(1), "m", precision);
    const std::vector<float> alone = Logits(program);
    std::vector<std::jthread> callers;
    for (const int threads : {1, 2, 5}) {
      callers.emplace_back([&, threads] {
        for (const int64_t batch : {1, 3, 7}) EXPECT_EQ(Logits(program, threads, batch), alone);
      });
    }
  }
}

TEST(Program, SaysWhyItCannotRunAModel) {
  Model model = Network(1);
  model.info.clear_calibration();
  EXPECT_THAT([&] { const Program program(model, "m", Precision::kInt8); },
              FailsWith("m cannot be run: it has no ranges for int8"));
}

}  // namespace
}  // namespace ttq::runtime
