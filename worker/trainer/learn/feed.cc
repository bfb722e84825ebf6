#include "worker/trainer/learn/feed.h"

#include <ATen/ops/from_blob.h>
#include <ATen/ops/tensor.h>
#include <ATen/ops/zeros.h>
#include <c10/core/StreamGuard.h>

#include <algorithm>
#include <deque>
#include <future>

#include "base/log.h"
#include "data/check.h"
#include "graph/graph.h"
#include "quant/upload.h"
#include "worker/trainer/device.h"

namespace ttq {
namespace {

constexpr int64_t kEvaluationBatchOnCpu = 50;
constexpr int64_t kLargestEvaluationBatch = 1000;
constexpr int64_t kSampleBatch = 16;
// Warnings reach the terminal.
constexpr size_t kMaxWarnedOf = 3;
// More would crowd all else out of the log.
constexpr size_t kMaxNamed = 1000;

at::Tensor ForRow(const google::protobuf::RepeatedField<double>& values, int64_t width, c10::Device device) {
  return at::tensor(at::ArrayRef(values.data(), values.size()), at::kDouble).to(at::kFloat).repeat(width).to(device);
}

int64_t EvaluationBatchFor(const v1::Graph& graph, c10::Device device) {
  if (!device.is_cuda()) return kEvaluationBatchOnCpu;
  // A layer's input and output, the shortcuts, and cuDNN's workspace.
  constexpr int64_t kValuesAtOnce = 8;
  int64_t largest = 1;
  for (const v1::Shape& shape : InferShapes(graph)) {
    largest = std::max<int64_t>(largest, shape.channels() * shape.height() * shape.width());
  }
  const int64_t fitting = MemoryOf(device).ForEvaluation() / (kValuesAtOnce * largest * int64_t{sizeof(float)});
  return std::clamp(fitting, kEvaluationBatchOnCpu, kLargestEvaluationBatch);
}

}  // namespace

Feed::Feed(DataSet data, const Transform& transform, const v1::ModelInfo& info, const Collective& ranks, int threads,
           std::span<const int64_t> unreadable)
    : data_(std::move(data)),
      transform_(transform),
      spec_(info.spec()),
      ranks_(ranks),
      threads_(threads),
      evaluation_batch_(EvaluationBatchFor(info.graph(), ranks.device())),
      upload_stream_(SideStream(ranks.device())),
      mean_(ForRow(info.preprocessing().mean(), transform.size.width, ranks.device())),
      std_(ForRow(info.preprocessing().std(), transform.size.width, ranks.device())),
      unreadable_(unreadable.begin(), unreadable.end()) {}

BatchStream Feed::Training(int64_t first_step, int64_t last_step) {
  const int parts = spec_.train().accumulate();
  const auto make = [this, parts](int64_t index) {
    const v1::TrainSpec& train = spec_.train();
    const Share part = ShareOf(train.batch_size(), static_cast<int>(index % parts), parts);
    const Share mine = ShareOf(part.size(), ranks_.rank(), ranks_.size());
    const int64_t first = (index / parts * train.batch_size()) + part.begin;
    return TrainingBatch(data_.train, transform_, train.seed(), {.begin = first + mine.begin, .end = first + mine.end});
  };
  return Stream(make, {.begin = (first_step - 1) * parts, .end = last_step * parts}, 0);
}

BatchStream Feed::Sample(int64_t count) const {
  Examples sample{.images = data_.train.images};
  for (int64_t i = 0; i < std::min(count, data_.train.size()); ++i) {
    sample.items.push_back(data_.train.items[ExampleAt(0, data_.train.size(), i)]);
  }
  return [this, sample, next = int64_t{0}]() mutable -> std::optional<Minibatch> {
    while (next < sample.size()) {
      const int64_t begin = std::exchange(next, std::min(next + kSampleBatch, sample.size()));
      const Loaded batch = Load(EvaluationBatch(sample, transform_, {.begin = begin, .end = next}));
      ranks_.pulse().Beat();
      if (batch.labels.defined()) return Normalize(batch);
    }
    return std::nullopt;
  };
}

BatchStream Feed::Evaluation(const Examples& examples, int64_t first_number) {
  const Share mine = ShareOf(examples.size(), ranks_.rank(), ranks_.size());
  const auto make = [this, &examples, mine](int64_t index) {
    const int64_t begin = mine.begin + (index * evaluation_batch_);
    return EvaluationBatch(examples, transform_,
                           {.begin = begin, .end = std::min(begin + evaluation_batch_, mine.end)});
  };
  return Stream(make, {.begin = 0, .end = (mine.size() + evaluation_batch_ - 1) / evaluation_batch_}, first_number);
}

BatchStream Feed::Stream(std::function<Batch(int64_t)> make, Share indices, int64_t first_number) {
  const auto load = [this, make = std::move(make)](int64_t index) { return Load(make(index)); };
  return [this, load, indices, first_number,
          ahead = std::make_shared<std::deque<std::future<Loaded>>>()]() mutable -> std::optional<Minibatch> {
    const auto top_up = [&](int count) {
      while (std::ssize(*ahead) < count && indices.size() > 0) {
        ahead->push_back(std::async(threads_ > 0 ? std::launch::async : std::launch::deferred, load, indices.begin++));
      }
    };
    for (top_up(std::max(threads_, 1)); !ahead->empty();) {
      const Loaded batch = ahead->front().get();
      ahead->pop_front();
      ranks_.pulse().Beat();
      top_up(std::max(threads_, 1));
      // Only now, so that the account does not depend on how far ahead the threads were.
      Note(batch, first_number);
      if (batch.labels.defined()) return Normalize(batch);
    }
    return std::nullopt;
  };
}

// With a GPU, the copy goes to a stream that holds up no training.
Feed::Loaded Feed::Load(Batch batch) const {
  Loaded loaded{.unreadable = std::move(batch.unreadable)};
  if (batch.labels.empty()) return loaded;
  const auto [channels, height, width] = transform_.size;
  const auto pixels = std::make_shared<std::vector<uint8_t>>(std::move(batch.pixels));
  const at::Tensor rows = at::from_blob(
      pixels->data(), {std::ssize(batch.labels) * height, width * channels}, [pixels](void* /*data*/) {}, at::kByte);
  const c10::OptionalStreamGuard aside(upload_stream_);
  loaded.pixels = Upload(rows, ranks_.device());
  loaded.labels = Upload(at::tensor(batch.labels, at::kLong), ranks_.device());
  if (upload_stream_) loaded.arrived.record(*upload_stream_);
  return loaded;
}

Minibatch Feed::Normalize(const Loaded& batch) const {
  if (upload_stream_) {
    batch.arrived.block(CurrentStream(ranks_.device()));
    // Or the upload's stream could have their memory back while this one still reads it.
    for (const at::Tensor& tensor : {batch.pixels, batch.labels}) tensor.record_stream(CurrentStream(ranks_.device()));
  }
  const auto [channels, height, width] = transform_.size;
  const at::Tensor images = batch.pixels.div(255).sub_(mean_).div_(std_);
  return {.images = images.view({-1, height, width, channels}).permute({0, 3, 1, 2}), .labels = batch.labels};
}

void Feed::Note(const Loaded& batch, int64_t first_number) {
  for (const auto& [index, problem] : batch.unreadable) {
    if (!unreadable_.insert(first_number + index).second) continue;
    news_.push_back(first_number + index);
    last_problem_ = problem;
    const size_t count = unreadable_.size();
    if (count <= kMaxNamed) log::Write(count <= kMaxWarnedOf ? log::Level::kWarning : log::Level::kInfo, problem);
    if (count > kMaxWarnedOf && !std::exchange(has_warned_of_more_, true)) {
      log::Warning("More images are unreadable. The log names the first {}, and unreadable_images counts all.",
                   kMaxNamed);
    }
  }
  CheckUnreadable();
}

void Feed::Reconcile() {
  if (ranks_.size() > 1) {
    const int64_t most = std::ranges::max(ranks_.Gather(std::ssize(news_)));
    if (most == 0) return;
    // Each rank fills its own row, counting from 1.
    at::Tensor table = at::zeros({ranks_.size(), most}, at::kLong);
    table[ranks_.rank()].slice(0, 0, std::ssize(news_)).copy_(at::tensor(news_, at::kLong).add(1));
    table = table.to(ranks_.device());
    ranks_.Sum(table);
    table = table.cpu();
    for (const int64_t entry : std::span(table.const_data_ptr<int64_t>(), table.numel())) {
      if (entry > 0) unreadable_.insert(entry - 1);
    }
  }
  news_.clear();
  CheckUnreadable();
}

void Feed::CheckUnreadable() const {
  const double limit = spec_.data().max_unreadable();
  int64_t first = 0;
  for (const auto& [set, examples] : data_.Sets()) {
    const int64_t end = first + examples->size();
    const int64_t count = std::distance(unreadable_.lower_bound(first), unreadable_.lower_bound(end));
    if (ExceedsShare(count, examples->size(), limit)) {
      throw InputError(
          "At least {} of the {} {} images are unreadable, but data.max_unreadable allows a share of {}. The log names "
          "them. {}",
          count, examples->size(), set, limit, last_problem_);
    }
    first = end;
  }
}

}  // namespace ttq
