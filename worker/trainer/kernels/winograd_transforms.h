#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace ttq::kernels {

// The matrices of F(4, 3), for the points 0, 1, -1, 2, -2 and infinity, named as by Lavin and Gray.
template <typename Isa>
struct WinogradTransforms {
  using Vector = Isa::Floats;
  template <size_t Size>
  using Line = std::array<Vector, Size>;

  static constexpr float kSixth = 1.0F / 6;

  // B transposed.
  [[gnu::always_inline]] static Line<6> FromInputs(const Line<6>& d) {
    const Vector even1 = d[4] - (4 * d[2]);
    const Vector odd1 = d[3] - (4 * d[1]);
    const Vector even2 = d[4] - d[2];
    const Vector odd2 = d[3] - d[1];
    return {(4 * (d[0] - d[2])) + even2, even1 + odd1,       even1 - odd1,
            even2 + (2 * odd2),          even2 - (2 * odd2), d[5] - d[3] - (4 * odd2)};
  }

  // G.
  [[gnu::always_inline]] static Line<6> FromWeights(const Line<3>& g) {
    const Vector even1 = g[0] + g[2];
    const Vector even2 = g[0] + (4 * g[2]);
    return {g[0] / 4,
            (even1 + g[1]) * -kSixth,
            (even1 - g[1]) * -kSixth,
            (even2 + (2 * g[1])) * (kSixth / 4),
            (even2 - (2 * g[1])) * (kSixth / 4),
            g[2]};
  }

  // A transposed.
  [[gnu::always_inline]] static Line<4> ToOutputs(const Line<6>& m) {
    const Vector even1 = m[1] + m[2];
    const Vector odd1 = m[1] - m[2];
    const Vector even2 = m[3] + m[4];
    const Vector odd2 = m[3] - m[4];
    return {m[0] + even1 + even2, odd1 + (2 * odd2), even1 + (4 * even2), odd1 + (8 * odd2) + m[5]};
  }

  // A.
  [[gnu::always_inline]] static Line<6> FromOutputGradients(const Line<4>& y) {
    const Vector even1 = y[0] + y[2];
    const Vector odd1 = y[1] + y[3];
    const Vector even2 = y[0] + (4 * y[2]);
    const Vector odd2 = y[1] + (4 * y[3]);
    return {y[0], even1 + odd1, even1 - odd1, even2 + (2 * odd2), even2 - (2 * odd2), y[3]};
  }

  // G transposed.
  [[gnu::always_inline]] static Line<3> ToWeightGradients(const Line<6>& u) {
    const Vector even1 = u[1] + u[2];
    const Vector even2 = u[3] + u[4];
    return {(u[0] / 4) - (even1 * kSixth) + (even2 * (kSixth / 4)),
            ((u[3] - u[4]) * (kSixth / 2)) - ((u[1] - u[2]) * kSixth), ((even2 - even1) * kSixth) + u[5]};
  }

  // Applies one of those to the rows of a square and then to its columns. `load` and `store` take a place's number,
  // counted row by row.
  template <size_t In, size_t Out, Line<Out> (*Transform)(const Line<In>&)>
  [[gnu::always_inline]] static void Square(const auto& load, const auto& store) {
    std::array<Line<Out>, In> rows;
    Line<In> line;
#pragma GCC unroll 6
    for (size_t row = 0; row < In; ++row) {
#pragma GCC unroll 6
      for (size_t column = 0; column < In; ++column) line[column] = load(static_cast<int64_t>((row * In) + column));
      rows[row] = Transform(line);
    }
#pragma GCC unroll 6
    for (size_t column = 0; column < Out; ++column) {
      for (size_t row = 0; row < In; ++row) line[row] = rows[row][column];
      const Line<Out> result = Transform(line);
#pragma GCC unroll 6
      for (size_t row = 0; row < Out; ++row) store(static_cast<int64_t>((row * Out) + column), result[row]);
    }
  }
};

}  // namespace ttq::kernels
