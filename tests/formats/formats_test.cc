#include <cmath>

#include "base/random.h"
#include "formats/torch/pickle.h"
#include "formats/ttq/index_coder.h"
#include "formats/ttq/summary.h"
#include "graph/architectures.h"
#include "graph/builder.h"
#include "graph/graph.h"
#include "graph/state_dict.h"
#include "tests/errors.h"

namespace ttq {
namespace {

v1::Graph Cifar(const std::string& arch) { return BuildArchitecture(arch, MakeShape(3, 32, 32), 10); }

std::vector<uint8_t> RandomTernary(int64_t count, double sparsity) {
  Random random(Purpose::kWeights, {static_cast<uint64_t>(count)});
  std::vector<uint8_t> indices(count);
  for (uint8_t& index : indices) index = random.Uniform() < sparsity ? 1 : 2 * random.Below(2);
  return indices;
}

// All weights but the first and the last are ternary, with the three values equally likely: the hardest to pack.
Model TernaryResNet20() {
  Model model;
  *model.info.mutable_graph() = Cifar("resnet20");
  model.info.mutable_preprocessing()->mutable_mean()->Resize(3, 0.5);
  model.info.mutable_preprocessing()->mutable_std()->Resize(3, 0.25);
  const StateDict weights = FreshWeights(model.info.graph(), 1);
  for (const TensorSpec& spec : ListTensors(model.info.graph())) {
    const bool ternary = spec.role == TensorRole::kWeight && spec.name.starts_with("layer");
    model.tensors.push_back(ternary ? ModelTensor{.values = {-0.25F, 0, 0.5F},
                                                  .indices = RandomTernary(CountElements(spec.shape), 1.0 / 3),
                                                  .levels = 3}
                                    : ModelTensor{.values = weights.at(spec.name).values});
  }
  return model;
}

int64_t CountParameters(const v1::Graph& graph) {
  int64_t parameters = 0;
  for (const TensorSpec& spec : ListTensors(graph)) parameters += spec.IsTrained() ? CountElements(spec.shape) : 0;
  return parameters;
}

// The counts are those that PyTorch gives for the published baselines, and those of torchvision's manual.
TEST(Architectures, HaveThePublishedNumberOfParameters) {
  for (const auto& [arch, expected] :
       {std::pair("resnet20", 269'722), {"resnet32", 464'154}, {"resnet56", 853'018}, {"resnet110", 1'727'962}}) {
    EXPECT_EQ(CountParameters(Cifar(arch)), expected) << arch;
  }
  for (const auto& [arch, expected] : {std::pair("resnet18", 11'689'512),
                                       {"resnet34", 21'797'672},
                                       {"resnet50", 25'557'032},
                                       {"resnet101", 44'549'160},
                                       {"resnet152", 60'192'808}}) {
    EXPECT_EQ(CountParameters(BuildArchitecture(arch, MakeShape(3, 224, 224), 1000)), expected) << arch;
  }
}

// The authors' count includes Wp and Wn of the six ternary layers.
TEST(Architectures, AlexNetHasTheAuthorsNumberOfParameters) {
  EXPECT_EQ(CountParameters(BuildArchitecture("alexnet", MakeShape(3, 224, 224), 1000)) + 12, 60'981'236);
}

TEST(Architectures, TakeImagesOfOddSizes) {
  const std::vector<v1::Shape> shapes = InferShapes(BuildArchitecture("resnet8", MakeShape(1, 13, 7), 5));
  EXPECT_EQ(shapes[shapes.size() - 3].SerializeAsString(), MakeShape(64, 4, 2).SerializeAsString());
  EXPECT_EQ(shapes.back().channels(), 5);
}

TEST(Graph, ANodeThatCannotRunIsNamed) {
  v1::Graph graph = Cifar("resnet8");
  graph.mutable_nodes(3)->set_inputs(0, 9);
  EXPECT_THAT([&] { InferShapes(graph); }, FailsWith("node 3 (layer1.0.conv1): an input is not an earlier value"));
  graph.mutable_nodes(0)->mutable_conv()->mutable_height()->set_stride(0);
  EXPECT_THAT([&] { InferShapes(graph); }, FailsWith("node 0 (conv1)"));
}

TEST(IndexCoder, ComesWithinTwoPercentOfTheEntropy) {
  constexpr int64_t kCount = 400'000;
  for (const double sparsity : {1e-9, 1.0 / 3, 0.6, 0.9, 0.99}) {
    const std::vector<uint8_t> indices = RandomTernary(kCount, sparsity);
    const std::vector<uint32_t> frequencies = MeasureFrequencies(indices, 3);
    const std::string bytes = EncodeIndices(indices, frequencies);
    const double entropy = (-sparsity * std::log2(sparsity)) - ((1 - sparsity) * std::log2((1 - sparsity) / 2));
    EXPECT_NEAR(8.0 * static_cast<double>(bytes.size()) / kCount, entropy, 0.02 * entropy) << sparsity;
    EXPECT_EQ(DecodeIndices(bytes, kCount, frequencies), indices);
  }
}

TEST(IndexCoder, KeepsALoneIndexAndAnEmptyLayer) {
  std::vector<uint8_t> indices(100'000, 1);
  for (const uint8_t lone : {1, 2}) {
    indices[777] = lone;
    const std::vector<uint32_t> frequencies = MeasureFrequencies(indices, 3);
    EXPECT_EQ(DecodeIndices(EncodeIndices(indices, frequencies), std::ssize(indices), frequencies), indices);
  }
}

TEST(ModelFile, HoldsResNet20InASixteenthOfItsFloatSize) {
  const TempFolder folder;
  const Model model = FoldBatchNorm(TernaryResNet20());
  WriteModelFile(model, folder.path() / "m.ttq");
  const ParsedModel parsed = ParseModelFile(ReadFile(folder.path() / "m.ttq"), "m.ttq");
  EXPECT_EQ(WeightsSha256(parsed.model), WeightsSha256(model));
  const v1::ModelSummary summary = Summarize(parsed);
  EXPECT_LE(summary.model_bytes(), 269'722 * 4 / 16);
  EXPECT_NEAR(summary.sparsity(), 1.0 / 3, 0.01);
  EXPECT_EQ(summary.layers(1).wp(), 0.5);
  EXPECT_EQ(summary.layers(1).wn(), 0.25);
  EXPECT_FALSE(summary.layers(0).quantized());
  // The published count of its multiply-adds. A ternary filter of the first stage multiplies twice at 32x32 places.
  EXPECT_EQ(summary.float_cost().multiplications(), 40'551'040);
  EXPECT_EQ(summary.layers(1).cost().multiplications(), 2 * 16 * 32 * 32);
  EXPECT_NEAR(summary.cost().additions(), 40'551'040 * 2.0 / 3, 4e5);
  EXPECT_NEAR(summary.layers(19).cost().estimated_microjoules(), 640 * (3.7 + 0.9 + 640) / 1e6, 1e-12);
}

TEST(ModelFile, OneWhoseTensorsDoNotMatchItsGraphIsRefused) {
  const TempFolder folder;
  Model model = TernaryResNet20();
  model.tensors.back().values.pop_back();
  WriteModelFile(model, folder.path() / "m.ttq");
  EXPECT_THAT([&] { ParseModelFile(ReadFile(folder.path() / "m.ttq"), "m.ttq"); },
              FailsWith("m.ttq is not a valid model"));
}

TEST(ModelFile, HoldsNoFolders) {
  const TempFolder folder;
  Model model = TernaryResNet20();
  v1::Spec& spec = *model.info.mutable_spec();
  spec.mutable_data()->set_path("/home/ann/photos/");
  spec.mutable_data()->set_validation("/home/ann/val");
  spec.mutable_data()->set_validation_path("/home/ann/val");
  spec.mutable_model()->set_init("../ann/w.pt");
  spec.mutable_model()->set_onnx("/home/ann/net.onnx");
  spec.mutable_distill()->set_teacher("/home/ann/big.ttq");
  WriteModelFile(model, folder.path() / "m.ttq");
  const v1::Spec stored = ReadModelFile(folder.path() / "m.ttq").model.info.spec();
  EXPECT_THAT(stored.SerializeAsString(), testing::Not(testing::HasSubstr("ann")));
  EXPECT_EQ(stored.data().path(), "photos");
  EXPECT_EQ(stored.model().onnx(), "net.onnx");
}

TEST(ModelFile, ThatDeclaresTooMuchForItsSizeIsRefusedUnlessTrusted) {
  const TempFolder folder;
  const auto read = [&](const v1::ModelInfo& info) {
    WriteModelFile({.info = info, .tensors = {{.values = {0}, .indices = {0}, .levels = 1}}}, folder.path() / "m.ttq");
    ReadModelFile(folder.path() / "m.ttq");
  };
  GraphBuilder wide(MakeShape(1, 8, 8));
  wide.Linear("linear", 0, 1'500'000, /*bias=*/false);
  v1::ModelInfo weights;
  *weights.mutable_graph() = wide.graph();
  v1::ModelInfo nodes;
  for (int i = 0; i < 40'000; ++i) nodes.mutable_graph()->add_nodes();
  v1::ModelInfo header;
  header.add_classes(std::string(3'000'000, 'a'));
  EXPECT_THAT([&] { read(weights); }, FailsWith("m.ttq is refused: it asks for 96000000 weights, and the limit"));
  EXPECT_THAT([&] { read(nodes); }, FailsWith("40000 nodes"));
  EXPECT_THAT([&] { read(header); }, FailsWith("bytes of header"));
  setenv("TTQ_TRUST_MODELS", "1", 1);  // NOLINT(concurrency-mt-unsafe): there is one thread.
  EXPECT_THAT([&] { read(nodes); }, FailsWith("the graph is empty"));
  unsetenv("TTQ_TRUST_MODELS");  // NOLINT(concurrency-mt-unsafe)
}

TEST(Weights, ThatDoNotFitAreNamed) {
  const StateDict weights = FreshWeights(Cifar("resnet14"), 1);
  CheckWeightsFit(weights, Cifar("resnet14"), "w");
  EXPECT_THAT([&] { CheckWeightsFit(weights, Cifar("resnet20"), "w"); },
              FailsWith("it lacks the tensor layer1.2.bn1.bias and 29 more"));
  EXPECT_THAT([&] { CheckWeightsFit(weights, Cifar("resnet8"), "w"); },
              FailsWith("no place for the tensor layer1.1.bn1.bias"));
  EXPECT_THAT([&] { CheckWeightsFit(weights, BuildArchitecture("resnet14", MakeShape(1, 28, 28), 10), "w"); },
              FailsWith("conv1.weight is [16, 3, 3, 3], but must be [16, 1, 3, 3]"));
}

TEST(Pickle, OnlyRecordsACall) {
  ByteReader reader(
      "\x80\x02"
      "cos\nsystem\nU\x02ls\x85R.rest",
      "p");
  const Pickle pickle(reader);
  ASSERT_EQ(pickle.root().kind, Pickle::Kind::kCall);
  EXPECT_EQ(pickle.root().callee->text, "os.system");
  EXPECT_EQ(pickle.root().arguments->items.at(0)->text, "ls");
  EXPECT_EQ(reader.rest(), "rest");
}

}  // namespace
}  // namespace ttq
