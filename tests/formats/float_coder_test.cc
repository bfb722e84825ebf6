#include "formats/ttq/float_coder.h"

#include <cmath>

#include "base/random.h"
#include "formats/ttq/half.h"
#include "formats/ttq/summary.h"
#include "graph/builder.h"
#include "tests/errors.h"

namespace ttq {
namespace {

constexpr int64_t kHeadInputs = 128;
constexpr int64_t kHeadOutputs = 64;

// A linear layer's weight and bias, then a folded batch norm's gain and bias, all normally distributed.
Model FloatHead(int float_bits) {
  GraphBuilder net(MakeShape(1, 1, kHeadInputs));
  const int norm = net.BatchNorm("norm", net.Linear("fc", GraphBuilder::kInput, kHeadOutputs, /*bias=*/true));
  net.NodeOf(norm).mutable_batch_norm()->set_folded(true);
  Model model;
  *model.info.mutable_graph() = net.graph();
  model.info.mutable_preprocessing()->add_mean(0);
  model.info.mutable_preprocessing()->add_std(1);
  model.info.mutable_spec()->mutable_quant()->set_float_bits(float_bits);
  Random random(Purpose::kWeights, {1});
  for (const TensorSpec& spec : ListTensors(net.graph())) {
    std::vector<float>& values = model.tensors.emplace_back().values;
    while (std::ssize(values) < CountElements(spec.shape)) values.push_back(static_cast<float>(random.Normal()));
  }
  return model;
}

// The whole bytes that a number of each tensor takes in the file, which must hold the very model.
std::vector<int64_t> BytesForANumber(const Model& model) {
  const TempFolder folder;
  WriteModelFile(model, folder.path() / "m.ttq");
  const ParsedModel parsed = ReadModelFile(folder.path() / "m.ttq");
  EXPECT_EQ(WeightsSha256(parsed.model), WeightsSha256(model));
  std::vector<int64_t> bytes = parsed.tensor_bytes;
  for (size_t i = 0; i < bytes.size(); ++i) bytes[i] /= std::ssize(model.tensors[i].values);
  return bytes;
}

TEST(Half, RoundsAsTheStandardSays) {
  for (const auto& [value, bits] : {std::pair(1.0F, 0x3C00),
                                    {-2.0F, 0xC000},
                                    {-0.0F, 0x8000},
                                    {1.0F / 3, 0x3555},
                                    {1 + 0x1p-11F, 0x3C00},
                                    {1 + 0x3p-11F, 0x3C02},
                                    {2 - 0x1p-12F, 0x4000},
                                    {65519.0F, 0x7BFF},
                                    {65520.0F, 0x7C00},
                                    {1e30F, 0x7C00},
                                    {0x1p-14F, 0x0400},
                                    {0x1p-24F, 0x0001},
                                    {0x1p-25F, 0x0000}}) {
    EXPECT_EQ(ToHalf(value), bits) << value;
  }
  for (uint16_t bits = 0; bits <= 0x7C00; ++bits) ASSERT_EQ(ToHalf(FromHalf(bits)), bits);
}

TEST(FloatCoder, OnlyLargeTensorsTakeEightBitsAndRoundingAgainChangesNothing) {
  for (const auto& [bits, expected] :
       {std::pair(8, std::vector<int64_t>{1, 2, 2, 2}), {16, {2, 2, 2, 2}}, {32, {4, 4, 4, 4}}}) {
    const Model rounded = RoundFloats(FloatHead(bits));
    EXPECT_EQ(BytesForANumber(rounded), expected) << bits;
    EXPECT_EQ(WeightsSha256(RoundFloats(rounded)), WeightsSha256(rounded)) << bits;
  }
}

TEST(FloatCoder, WritingNeverRounds) { EXPECT_THAT(BytesForANumber(FloatHead(8)), testing::Each(4)); }

TEST(FloatCoder, EachRowHasItsOwnStep) {
  Model model = FloatHead(8);
  std::vector<float>& weights = model.tensors[0].values;
  for (int64_t i = 0; i < kHeadInputs; ++i) {
    weights[i] *= 1e-9F;
    weights[kHeadInputs + i] = 0;
  }
  const Model rounded = RoundFloats(model);
  EXPECT_EQ(BytesForANumber(rounded)[0], 1);
  for (int64_t i = 0; i < 2 * kHeadInputs; ++i) {
    EXPECT_NEAR(rounded.tensors[0].values[i], weights[i], i < kHeadInputs ? 5e-9 / 254 : 0);
  }
}

TEST(FloatCoder, ATensorThatRoundingWouldSpoilKeepsMoreBits) {
  Model model = FloatHead(8);
  for (int64_t row = 0; row < kHeadOutputs; ++row) model.tensors[0].values[row * kHeadInputs] = 200;
  model.tensors[1].values[5] = 70'000;
  model.tensors[2].values[5] = 1e-6F;
  // One tiny bias among usual ones does no harm.
  model.tensors[3].values[5] = 1e-6F;
  EXPECT_THAT(BytesForANumber(RoundFloats(model)), testing::ElementsAre(2, 4, 4, 2));
  model.tensors[0].values[5] = NAN;
  model.tensors[3].values.assign(kHeadOutputs, 1e-6F);
  EXPECT_THAT(BytesForANumber(RoundFloats(model)), testing::Each(4));
}

TEST(FloatCoder, AHugeTensorInAFewBytesIsRefused) {
  const TensorSpec spec{.name = "fc.weight", .shape = {2, 1 << 30}, .role = TensorRole::kWeight};
  v1::TensorEncoding encoding;
  const auto decode = [&] {
    ByteReader payload("a few bytes", "its data");
    DecodeFloats(payload, spec, encoding);
  };
  EXPECT_THAT(decode, FailsWith("does not know the encoding of fc.weight"));
  encoding.mutable_int8();
  EXPECT_THAT(decode, FailsWith("its data is truncated"));
  encoding.mutable_float16();
  EXPECT_THAT(decode, FailsWith("its data is truncated"));
}

}  // namespace
}  // namespace ttq
