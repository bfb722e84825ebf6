#include <atomic>
#include <cstdlib>
#include <memory>

#include "graph/builder.h"
#include "runtime/include/ttq.h"
#include "runtime/program.h"
#include "tests/errors.h"

namespace {

// While positive, counts down with each allocation of at least `smallest_to_fail` bytes. The one that reaches 0 fails.
std::atomic<int64_t> allocations_left = 0;
std::atomic<size_t> smallest_to_fail = 0;

void* TryAllocate(size_t size, size_t alignment) noexcept {
  if (size >= smallest_to_fail && allocations_left > 0 && allocations_left.fetch_sub(1) == 1) return nullptr;
  void* memory = nullptr;
  return posix_memalign(&memory, std::max(alignment, sizeof memory), size) == 0 ? memory : nullptr;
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
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, size_t /*size*/) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  std::free(memory);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

namespace ttq::runtime {
namespace {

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
  const TempFolder folder;
  WriteModelFile(model, folder.path() / "m.ttq");
  return ReadFile(folder.path() / "m.ttq");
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

TEST(CApi, ReturnsAnErrorWhereMemoryRunsOutAndGoesOn) {
  const std::string file = SmallNetwork();
  std::unique_ptr<ttq_model, decltype(&ttq_model_free)> model(nullptr, ttq_model_free);
  // Protobuf, whose allocations are all small, is not made to survive the failure of one.
  FailEachAllocation(1024, [&] {
    model.reset(ttq_model_from_bytes(file.data(), file.size(), TTQ_FLOAT));
    return model != nullptr;
  });
  std::unique_ptr<ttq_session, decltype(&ttq_session_free)> session(nullptr, ttq_session_free);
  FailEachAllocation(0, [&] {
    session.reset(ttq_session_new(model.get(), 3));
    return session != nullptr;
  });
  // Three threads take an image each, and then share the fourth.
  const std::vector<uint8_t> pixels(size_t{4} * 8 * 8 * 3, 200);
  std::vector<float> before(8);
  std::vector<float> after(8);
  ASSERT_EQ(ttq_session_run(session.get(), pixels.data(), 4, before.data()), 0);
  FailEachAllocation(0, [&] { return ttq_session_run(session.get(), pixels.data(), 4, after.data()) == 0; });
  EXPECT_EQ(after, before);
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
