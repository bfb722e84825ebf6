#pragma once

#include <array>

#include "worker/trainer/kernels/vectors.h"

namespace ttq::kernels {

// The passes of batch norm over activations, with a shortcut and ReLU joined in. Loops describes them.
template <typename Isa, typename Number>
class Channelwise {
  using Simd = Vectors<Isa>;
  using Vector = Simd::Vector;
  using Pair = std::array<Vector, 2>;
  static constexpr int64_t kLanes = Simd::kLanes;
  static constexpr int64_t kParts = kPanel / kLanes;

 public:
  static void AddMoments(Pixels pixels, const void* x, const float* center, double* sums) {
    AddSums(pixels, sums, [=](int64_t index, int64_t channel) {
      const Vector d = Read(x, index) - Simd::Load(center + channel);
      return Pair{d, d * d};
    });
  }

  static void Normalize(Pixels pixels, const void* x, const Finish& finish, void* y) {
    ForEachVector(pixels, [=](int64_t index, int64_t channel) {
      Vector value = Simd::ScaleAndShift(Read(x, index), finish, channel);
      if (finish.shortcut != nullptr) value += Read(finish.shortcut, index);
      Write(y, index, finish.relu ? Simd::Relu(value) : value);
    });
  }

  static void AddGradientSums(Pixels pixels, const Upstream& upstream, double* sums) {
    AddSums(pixels, sums, [=](int64_t index, int64_t channel) {
      const Vector g = GradientAt(upstream, index, channel);
      return Pair{g, g * (Read(upstream.x, index) - Simd::Load(upstream.mean + channel))};
    });
  }

  static void InputGradient(Pixels pixels, const Upstream& upstream, const float* factors, void* dx, void* g) {
    ForEachVector(pixels, [=](int64_t index, int64_t channel) {
      const auto factor = [&](int64_t row) { return Simd::Load(factors + (row * pixels.channels) + channel); };
      const Vector gradient = GradientAt(upstream, index, channel);
      const Vector centered = Read(upstream.x, index) - Simd::Load(upstream.mean + channel);
      Write(dx, index, (factor(0) * gradient) + (factor(1) * centered) + factor(2));
      if (g != nullptr) Write(g, index, gradient);
    });
  }

 private:
  [[gnu::always_inline]] static Vector Read(const void* from, int64_t index) {
    return Simd::Load(static_cast<const Number*>(from) + index);
  }

  [[gnu::always_inline]] static void Write(void* to, int64_t index, Vector value) {
    Simd::Store(static_cast<Number*>(to) + index, value);
  }

  [[gnu::always_inline]] static Vector GradientAt(const Upstream& upstream, int64_t index, int64_t channel) {
    const Vector dy = Read(upstream.dy, index);
    if (!upstream.finish.relu) return dy;
    const Vector y = upstream.y != nullptr ? Read(upstream.y, index)
                                           : Simd::ScaleAndShift(Read(upstream.x, index), upstream.finish, channel);
    return y <= 0 ? Vector{} : dy;
  }

  // `terms` gives the two vectors to sum at an index and a channel. Float32 sums only short runs of them.
  [[gnu::always_inline]] static void AddSums(Pixels pixels, double* sums, const auto terms) {
    constexpr int64_t kRun = 64;
    const int64_t channels = pixels.channels;
    for (int64_t first = pixels.begin; first < pixels.end; first += kRun) {
      const int64_t end = first + kRun < pixels.end ? first + kRun : pixels.end;
      for (int64_t panel = 0; panel < channels; panel += kPanel) {
        std::array<Pair, kParts> run{};
        for (int64_t index = (first * channels) + panel; index < end * channels; index += channels) {
          for (int64_t part = 0; part < kParts; ++part) {
            const Pair term = terms(index + (part * kLanes), panel + (part * kLanes));
            run[part] = {run[part][0] + term[0], run[part][1] + term[1]};
          }
        }
        for (int64_t part = 0; part < kParts; ++part) {
          AddLanes(run[part][0], sums + panel + (part * kLanes));
          AddLanes(run[part][1], sums + channels + panel + (part * kLanes));
        }
      }
    }
  }

  [[gnu::always_inline]] static void AddLanes(Vector vector, double* sums) {
    std::array<float, kLanes> lanes;
    Simd::Store(lanes.data(), vector);
    for (int64_t lane = 0; lane < kLanes; ++lane) sums[lane] += lanes[lane];
  }

  // Calls `visit` with each vector's index and channel.
  [[gnu::always_inline]] static void ForEachVector(Pixels pixels, const auto visit) {
    const int64_t channels = pixels.channels;
    for (int64_t index = pixels.begin * channels; index < pixels.end * channels; index += channels) {
      for (int64_t panel = 0; panel < channels; panel += kPanel) {
        for (int64_t part = 0; part < kParts; ++part) visit(index + panel + (part * kLanes), panel + (part * kLanes));
      }
    }
  }
};

}  // namespace ttq::kernels
