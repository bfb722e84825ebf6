#include <malloc.h>

#include <atomic>
#include <cstdlib>
#include <memory>

#include "graph/builder.h"
#include "runtime/include/ttq.h"
#include "runtime/program.h"
#include "runtime/steps/footprint.h"
#include "tests/errors.h"
#include "tests/runtime/transformer.h"

namespace {

// While positive, counts down with each allocation of at least `smallest_to_fail` bytes. The one that reaches 0 fails.
std::atomic<int64_t> allocations_left = 0;
std::atomic<size_t> smallest_to_fail = 0;
std::atomic<int64_t> bytes_held = 0;
// Right only while one thread allocates.
std::atomic<int64_t> most_bytes_held = 0;

void Release(void* memory) noexcept {
  bytes_held -= static_cast<int64_t>(malloc_usable_size(memory));
  std::free(memory);
}

void* TryAllocate(size_t size, size_t alignment) noexcept {
  if (size >= smallest_to_fail && allocations_left > 0 && allocations_left.fetch_sub(1) == 1) return nullptr;
  void* memory = nullptr;
  if (posix_memalign(&memory, std::max(alignment, sizeof memory), size) != 0) return nullptr;
  most_bytes_held = std::max<int64_t>(most_bytes_held, bytes_held += static_cast<int64_t>(malloc_usable_size(memory)));
  return memory;
}

void* Allocate(size_t size, size_t alignment) {
  if (void* memory = TryAllocate(size, alignment)) return memory;
  throw std::bad_alloc();
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
// Not inlined, since GCC would then take free() for a mismatch with new.
[[gnu::noinline]] void* operator new(size_t size) { return Allocate(size, alignof(std::max_align_t)); }
[[gnu::noinline]] void* operator new(size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return TryAllocate(size, alignof(std::max_align_t));
}
[[gnu::noinline]] void* operator new(size_t size, std::align_val_t alignment) {
  return Allocate(size, static_cast<size_t>(alignment));
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { Release(memory); }
[[gnu::noinline]] void operator delete(void* memory, size_t /*size*/) noexcept { Release(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { Release(memory); }
[[gnu::noinline]] void operator delete(void* memory, size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  Release(memory);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

namespace ttq::runtime {
namespace {

std::string FileOf(const Model& model) {
  const TempFolder folder;
  WriteModelFile(model, folder.path() / "m.ttq");
  return ReadFile(folder.path() / "m.ttq");
}

// A file in which every tensor is one value over and over, and so takes no room.
std::string TinyFile(const GraphBuilder& net) {
  Model model;
  *model.info.mutable_graph() = net.graph();
  const auto channels = static_cast<int>(net.graph().input().channels());
  model.info.mutable_preprocessing()->mutable_mean()->Resize(channels, 0.4);
  model.info.mutable_preprocessing()->mutable_std()->Resize(channels, 0.3);
  for (const TensorSpec& spec : ListTensors(net.graph())) {
    model.tensors.push_back(
        {.values = {0.01F}, .indices = std::vector<uint8_t>(CountElements(spec.shape)), .levels = 1});
  }
  return FileOf(model);
}

std::string SmallNetwork() {
  GraphBuilder net(MakeShape(3, 8, 8));
  const int pooled = net.MaxPool(net.Conv("conv", 0, 64, MakeWindow(3, 1, 1, 1)), MakeWindow(2, 2, 0, 0));
  net.Linear("linear", net.GlobalAveragePool(pooled), 2, /*bias=*/true);
  return TinyFile(net);
}

// Lets the first allocation within `call` fail, then the second, and so on. `call` returns whether it succeeded.
void FailEachAllocation(size_t smallest, const std::function<bool()>& call) {
  smallest_to_fail = smallest;
  for (int64_t failing = 1;; ++failing) {
    allocations_left = failing;
    const bool has_succeeded = call();
    const bool has_failed_one = allocations_left.exchange(0) <= 0;
    ASSERT_EQ(has_succeeded, !has_failed_one) << failing;
    if (has_succeeded) {
      EXPECT_GT(failing, 1);
      return;
    }
    EXPECT_THAT(ttq_last_error(), testing::HasSubstr("not enough memory"));
  }
}

// For a model with images of 8x8.
void ExpectRecovery(const std::string& file, ttq_precision precision) {
  std::unique_ptr<ttq_model, decltype(&ttq_model_free)> model(nullptr, ttq_model_free);
  // Protobuf, whose allocations are all small, is not made to survive the failure of one.
  FailEachAllocation(1024, [&] {
    model.reset(ttq_model_from_bytes(file.data(), file.size(), precision));
    return model != nullptr;
  });
  std::unique_ptr<ttq_session, decltype(&ttq_session_free)> session(nullptr, ttq_session_free);
  FailEachAllocation(0, [&] {
    session.reset(ttq_session_new(model.get(), 3));
    return session != nullptr;
  });
  // Three threads take an image each, and then share the fourth.
  const std::vector<uint8_t> pixels(size_t{4} * 8 * 8 * 3, 200);
  std::vector<float> before(4 * ttq_model_classes(model.get()));
  std::vector<float> after(before.size());
  ASSERT_EQ(ttq_session_run(session.get(), pixels.data(), 4, before.data()), 0);
  FailEachAllocation(0, [&] { return ttq_session_run(session.get(), pixels.data(), 4, after.data()) == 0; });
  EXPECT_EQ(after, before);
}

TEST(CApi, ReturnsAnErrorWhereMemoryRunsOutAndGoesOn) {
  ExpectRecovery(SmallNetwork(), TTQ_FLOAT);
  const std::string transformer = FileOf(WithRandomWeights(Transformer({.side = 4, .blocks = 1})));
  for (const ttq_precision precision : {TTQ_FLOAT, TTQ_INT8}) ExpectRecovery(transformer, precision);
}

struct Held {
  double at_end = 0;
  double at_most = 0;
};

// The bytes that it takes to load a model and to run one image.
Held MeasureMemory(const std::string& file, Precision precision) {
  const int64_t before = most_bytes_held = bytes_held.load();
  const Program program(ParseCompactModel(file, "m"), "m", precision);
  Memory memory = program.NewMemory();
  const std::vector<uint8_t> pixels(program.input_size());
  std::vector<float> logits(program.output_size());
  program.Run(memory, pixels.data(), logits.data());
  return {.at_end = static_cast<double>(bytes_held - before), .at_most = static_cast<double>(most_bytes_held - before)};
}

TEST(Memory, HoldsATransformersWeightsAtTwoBitsFromTheStart) {
  constexpr double kWeights = 4.0 * 12 * 384 * 384;
  for (const std::vector<float>& codebook : {std::vector{-0.83F, 0.0F, 1.0F}, std::vector{-1.0F, 1.0F}}) {
    const std::string file = FileOf(WithRandomWeights(Transformer({.width = 384, .blocks = 4}), codebook));
    for (const Precision precision : {Precision::kFloat, Precision::kInt8}) {
      const Held held = MeasureMemory(file, precision);
      // The rest is each channel's few numbers, and one layer's indices while they are decoded.
      EXPECT_LT(8 * held.at_end / kWeights, 3);
      EXPECT_LT(8 * held.at_most / kWeights, 3.5);
    }
  }
}

TEST(Limits, TheEstimateCoversWhatATransformerTakes) {
  for (const TransformerSize& size : {TransformerSize{.width = 192}, TransformerSize{.side = 30, .heads = 1}}) {
    const std::string file = FileOf(WithRandomWeights(Transformer(size)));
    for (const Precision precision : {Precision::kFloat, Precision::kInt8}) {
      const CompactModel compact = ParseCompactModel(file, "m");
      Layers layers = Fuse(compact);
      for (Layer& layer : layers.list) layer.rounds_tokens = layer.is_on_tokens && precision == Precision::kInt8;
      const MemoryPlan plan = PlanMemory(layers, compact.model.info, precision == Precision::kInt8);
      EXPECT_LE(MeasureMemory(file, precision).at_most, GraphFootprint(compact) + StepsFootprint(layers, plan));
    }
  }
}

TEST(Limits, ATinyFileIsRefusedBeforeItTakesMuchMemory) {
  GraphBuilder large_images(MakeShape(1, 8000, 8000));
  large_images.GlobalAveragePool(large_images.Conv("conv", 0, 1, MakeWindow(1, 1, 0, 0)));

  GraphBuilder many_channels(MakeShape(1, 1, 1));
  v1::Node pad;
  pad.mutable_pad()->mutable_channels()->set_after(500'000'000);
  many_channels.Append(pad, {0});

  GraphBuilder many_places(MakeShape(1, 1024, 1024));
  for (int i = 0; i < 100; ++i) many_places.Conv(fmt::format("conv{}", i), i, 1, MakeWindow(1, 1, 0, 0));

  // One filter takes the room of a block of them.
  GraphBuilder padded_filters(MakeShape(1, 1, 1));

  padded_filters.Conv("conv", 0, 1, MakeWindow(3000, 1, 1500, 1500));

  GraphBuilder wide_padding(MakeShape(1, 1, 1));
  wide_padding.Conv("conv", 0, 1, MakeWindow(1, 30'000, 15'000, 15'000));

  for (const GraphBuilder* net : {&large_images, &many_channels, &many_places, &padded_filters, &wide_padding}) {
    const std::string file = TinyFile(*net);
    smallest_to_fail = 64 << 20;
    allocations_left = 1;
    EXPECT_EQ(ttq_model_from_bytes(file.data(), file.size(), TTQ_FLOAT), nullptr);
    allocations_left = 0;
    EXPECT_THAT(ttq_last_error(), testing::ContainsRegex("bytes of memory, and the limit .* TTQ_TRUST_MODELS=1"));
  }
}

}  // namespace
}  // namespace ttq::runtime
