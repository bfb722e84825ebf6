#pragma once

#include <algorithm>
#include <utility>

#include "graph/op.h"

// For operators that pad, or look through a window.
namespace ttq::ops {

inline bool IsSize(int64_t number, int64_t least) { return number >= least && number < kMaxElements; }

inline int64_t Padded(int64_t size, const v1::Margin& margin) {
  Require(IsSize(margin.before(), 0) && IsSize(margin.after(), 0), "its padding is out of range");
  return size + margin.before() + margin.after();
}

inline int64_t Windowed(int64_t size, const v1::Window& window) {
  Require(IsSize(window.size(), 1) && IsSize(window.stride(), 1) && IsSize(window.dilation(), 1),
          "its kernel size, stride or dilation is out of range");
  const int64_t room = Padded(size, window.padding()) - (((window.size() - 1) * window.dilation()) + 1);
  Require(room >= 0, "its input is smaller than its kernel");
  return (room / window.stride()) + 1;
}

inline v1::Shape PoolShape(const v1::Shape& in, const v1::Pool& pool) {
  const auto pooled = [](int64_t size, const v1::Window& window) {
    const int64_t result = Windowed(size, window);
    Require(std::max(window.padding().before(), window.padding().after()) <= (window.size() - 1) * window.dilation(),
            "a window lies wholly in its padding");
    return result;
  };
  return MakeShape(in.channels(), pooled(in.height(), pool.height()), pooled(in.width(), pool.width()));
}

// Where the window of this output begins, which may be in the padding.
inline int64_t WindowStart(const v1::Window& window, int64_t output) {
  return (output * window.stride()) - window.padding().before();
}

// Calls `visit` with the row and the column of each input pixel that the output pixel (y, x) sees. `windows` is a Conv
// or a Pool.
void ForEachInWindow(const auto& windows, const auto& input, int64_t y, int64_t x, const auto& visit) {
  const auto inside = [](const v1::Window& window, int64_t output, int64_t size) {
    int64_t first = WindowStart(window, output);
    const int64_t end = std::min(first + (window.size() * window.dilation()), size);
    if (first < 0) first += (window.dilation() - 1 - first) / window.dilation() * window.dilation();
    return std::pair(first, end);
  };
  const auto [first_row, end_row] = inside(windows.height(), y, input.height);
  const auto [first_column, end_column] = inside(windows.width(), x, input.width);
  for (int64_t row = first_row; row < end_row; row += windows.height().dilation()) {
    for (int64_t column = first_column; column < end_column; column += windows.width().dilation()) visit(row, column);
  }
}

}  // namespace ttq::ops
