#include "formats/checkpoint.h"

#include <gmock/gmock.h>

#include "base/bytes.h"
#include "base/sealed_file.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "tests/errors.h"

namespace ttq {
namespace {

constexpr const char* kQuantized = "layer1.0.conv1.weight";

FloatTensor Pair(float number) { return {.shape = {2}, .values = {number, number}}; }

// Of a trial that quantizes one layer.
Checkpoint Example() {
  Checkpoint checkpoint;
  const v1::Graph graph = BuildArchitecture("resnet8", MakeShape(1, 8, 8), 2);
  *checkpoint.info.mutable_graph() = graph;
  v1::QuantSpec& quant = *checkpoint.info.mutable_spec()->mutable_quant();
  quant.set_method(v1::METHOD_TTQ);
  for (const auto& [match, is_float] : {std::pair("*", true), {"layer1.0.conv1", false}}) {
    v1::LayerRule& rule = *quant.add_layers();
    rule.set_match(match);
    rule.set_float_(is_float);
  }
  checkpoint.state = {
      .student = {.graph = graph, .tensors = FreshWeights(graph, 1), .layers = {{kQuantized, {.scales = Pair(1)}}}},
      .float_start = Weights{.graph = graph, .tensors = FreshWeights(graph, 2)},
      .moments = {{.tensors = {{"linear.bias", Pair(2)}}, .scales = {{kQuantized, Pair(3)}}},
                  {.tensors = {{"linear.bias", Pair(4)}}}}};
  return checkpoint;
}

std::string Written(const Checkpoint& checkpoint) {
  const TempFolder folder;
  WriteCheckpoint(checkpoint, folder.path() / "file");
  return ReadFile(folder.path() / "file");
}

TEST(Checkpoint, NamesItsTensorsAsTheManualSays) {
  const std::string bytes = Written(Example());
  const Unsealed content = Unseal(bytes, {.magic = "\x89TTC\r\n\x1A\n"}, "file");
  v1::CheckpointHeader header;
  ASSERT_TRUE(header.ParseFromString(content.header));
  ByteReader payload(content.payload, "file");
  std::map<std::string, std::vector<float>> stored;
  for (const v1::CheckpointTensor& entry : header.tensors()) {
    stored[entry.name()] = payload.Numbers<float>(CountElements(AsSpan(entry.shape())));
  }
  const v1::Graph& graph = header.info().graph();
  EXPECT_EQ(stored.size(), (2 * ListTensors(graph).size()) + 4);
  EXPECT_EQ(stored["conv1.weight"], FreshWeights(graph, 1).at("conv1.weight").values);
  EXPECT_EQ(stored["teacher/conv1.weight"], FreshWeights(graph, 2).at("conv1.weight").values);
  EXPECT_THAT(stored["layer1.0.conv1.weight.scales"], testing::ElementsAre(1, 1));
  EXPECT_THAT(stored["momentum/linear.bias"], testing::ElementsAre(2, 2));
  EXPECT_THAT(stored["momentum/layer1.0.conv1.weight.scales"], testing::ElementsAre(3, 3));
  EXPECT_THAT(stored["second_moment/linear.bias"], testing::ElementsAre(4, 4));
}

TEST(Checkpoint, IsReadBackWholeAndWithEachLayersSettings) {
  const std::string bytes = Written(Example());
  const Checkpoint read = ParseCheckpoint(bytes, "file");
  EXPECT_TRUE(Written(read) == bytes);
  EXPECT_EQ(read.state.student.layers.at(kQuantized).spec.method(), v1::METHOD_TTQ);
}

TEST(Checkpoint, ThatLacksWeightsOrScalesIsRefused) {
  Checkpoint checkpoint = Example();
  const auto read = [&] { ParseCheckpoint(Written(checkpoint), "file"); };
  checkpoint.state.student.layers.clear();
  EXPECT_THAT(read, FailsWith("file lacks the scales of layer1.0.conv1.weight"));
  checkpoint.state.student.tensors.erase("linear.bias");
  EXPECT_THAT(read, FailsWith("file lacks tensors of its network"));
}

}  // namespace
}  // namespace ttq
