#include <thread>

#include "base/random.h"
#include "graph/builder.h"
#include "runtime/session.h"
#include "tests/errors.h"
#include "tests/runtime/transformer.h"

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

// A ConvNeXt's block, with one of its linear layers as a convolution, and then ordinary convolutions with a shortcut.
GraphBuilder Hybrid() {
  GraphBuilder net(MakeShape(3, 9, 8));
  int x = net.LayerNorm("stem.norm", net.Conv("stem", 0, kWidth, MakeWindow(2, 1, 0, 0)));
  int y = net.LayerNorm("norm", net.Conv("depthwise", x, kWidth, MakeWindow(7, 1, 3, 3), kWidth));
  y = AppendGelu(net, net.Conv("fc1", y, 4 * kWidth, MakeWindow(1, 1, 0, 0)), v1::FUNCTION_GELU);
  x = net.Add(x, net.Pointwise("fc2", y, kWidth));
  const v1::Window window = MakeWindow(3, 1, 1, 1);
  x = net.Add(x, net.Conv("conv2", net.Relu(net.Conv("conv1", x, kWidth, window)), kWidth, window));
  x = net.Conv("conv4", net.Relu(net.Conv("conv3", x, kWidth, window)), kWidth, window);
  net.Linear("head", net.GlobalAveragePool(x), 10, /*bias=*/true);
  return net;
}

void ExpectNearPlain(const Model& model, Precision precision, float share) {
  const std::vector<float> plain = Logits(Program(model, "m", Precision::kFloat, kNoKernels));
  const float span = std::ranges::max(plain) - std::ranges::min(plain);
  for (const Kernels* kernels : UsableKernels()) {
    EXPECT_THAT(Logits(Program(model, "m", precision, *kernels)),
                testing::Pointwise(testing::FloatNear(share * span), plain))
        << kernels->name;
  }
}

TEST(Transformer, GivesWhatItsOperatorsGive) {
  for (const GraphBuilder& net : {Transformer({}), Transformer({.side = 7, .heads = 1, .width = 35}), Hybrid()}) {
    ExpectNearPlain(WithRandomWeights(net), Precision::kFloat, 2e-6F);
    ExpectNearPlain(WithRandomWeights(net), Precision::kInt8, 0.02F);
  }
  Model in_float = WithRandomWeights(Transformer({}));
  for (ModelTensor& tensor : in_float.tensors) tensor = {.values = tensor.Dense()};
  ExpectNearPlain(in_float, Precision::kFloat, 2e-6F);
  ExpectNearPlain(in_float, Precision::kInt8, 0.02F);
}

TEST(Transformer, NeedsNoRangeInInt8ThatAnOutlierCouldWiden) {
  Model model = WithRandomWeights(Transformer({}));
  const std::vector<float> before = Logits(Program(model, "m", Precision::kInt8));
  for (float& high : *model.info.mutable_calibration()->mutable_high()) high *= 1000;
  EXPECT_EQ(Logits(Program(model, "m", Precision::kInt8)), before);
}

TEST(Transformer, GivesTheSameBitsForAnyThreads) {
  for (const GraphBuilder& net : {Transformer({}), Transformer({.side = 13}), Hybrid()}) {
    for (const Precision precision : {Precision::kFloat, Precision::kInt8}) {
      const Program program(WithRandomWeights(net), "m", precision);
      for (const int threads : {2, 5}) EXPECT_EQ(Logits(program, threads, 3), Logits(program));
    }
  }
}

TEST(Transformer, GivesTheSameBitsFromACompactModelWithTiedLayers) {
  GraphBuilder net(MakeShape(3, 4, 5));
  const int first = net.Pointwise("shared", net.Pointwise("widen", 0, 21), 21);
  v1::Node tied;
  *tied.mutable_tied()->mutable_layer() = net.NodeOf(first);
  tied.mutable_tied()->mutable_layer()->clear_inputs();
  net.GlobalAveragePool(net.Append(tied, {net.LayerNorm("norm", first)}));
  const Model model = WithRandomWeights(net);
  const TempFolder folder;
  WriteModelFile(model, folder.path() / "m.ttq");
  for (const Kernels* kernels : {UsableKernels()[0], &kNoKernels}) {
    EXPECT_EQ(Logits(Program(ReadCompactModel(folder.path() / "m.ttq"), "m", Precision::kFloat, *kernels)),
              Logits(Program(model, "m", Precision::kFloat, *kernels)));
  }
  ExpectNearPlain(model, Precision::kFloat, 2e-6F);
}

TEST(Program, SaysWhyItCannotRunAModel) {
  Model model = Network(1);
  model.info.clear_calibration();
  EXPECT_THAT([&] { const Program program(model, "m", Precision::kInt8); },
              FailsWith("m cannot be run: it has no ranges for int8"));
}

}  // namespace
}  // namespace ttq::runtime
