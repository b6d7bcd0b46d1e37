// A network's shape, and the tiles that carry data through it.
#pragma once

#include <algorithm>

#include "../dispatch.hpp"
#include "../support.hpp"

namespace bayesnet {

// Far beyond any model that fits in memory, and small enough that no product of sizes overflows.
constexpr Index kLargestSize = Index(1) << 30;

class Network {
 public:
  Network(const std::vector<Index>& widths, Activation activation, bool has_biases)
      : activation_(activation) {
    require(widths.size() >= 2, "A network needs an input width and an output width.");
    for (const Index width : widths) {
      require(width > 0 && width <= kLargestSize, "Layer widths must be between 1 and 2**30.");
    }
    for (std::size_t i = 0; i + 1 < widths.size(); ++i) {
      const Index n_in = widths[i], n_out = widths[i + 1], end = n_weights_ + n_in * n_out;
      layers_.push_back({n_in, n_out, n_weights_, has_biases ? end : kAbsent});
      n_weights_ = end + (has_biases ? n_out : 0);
      require(n_weights_ <= kLargestSize, "A network may have at most 2**30 weights.");
      n_scratch_lines_ += (activation == Activation::gelu ? 2 : 1) * n_out;
    }
  }

  NetworkView view() const { return {layers_.data(), Index(layers_.size()), activation_}; }
  Index n_inputs() const { return layers_.front().n_in; }
  Index n_outputs() const { return layers_.back().n_out; }
  Index n_weights() const { return n_weights_; }
  Index n_scratch_lines() const { return n_scratch_lines_; }

 private:
  std::vector<Layer> layers_;
  Activation activation_;
  Index n_weights_ = 0, n_scratch_lines_ = 0;
};

// Rows cut into tiles of nearly equal length.
template <class T>
struct Tiling {
  static constexpr Index kLine = kAlignment / sizeof(T);
  // Longer tiles spread the cost of summing lanes; shorter ones stay in the nearer caches.
  static constexpr Index kLongest = 16 * kLine;

  explicit Tiling(Index n_rows) : n_rows(n_rows) {
    const Index n_lines = std::max<Index>(ceiling_divide(n_rows, kLine), 1);
    length = kLine * ceiling_divide(n_lines, ceiling_divide(n_lines * kLine, kLongest));
    n_tiles = ceiling_divide(n_rows, length);
    // An odd number of cache lines keeps a tile's lines from competing for the same cache sets.
    stride = (length / kLine | 1) * kLine;
  }

  static constexpr Index largest_stride() { return kLongest + kLine; }
  Index start(Index tile) const { return tile * length; }
  Index size(Index tile) const { return std::min(length, n_rows - start(tile)); }

  Index n_rows, length, n_tiles, stride;
};

// Fills outputs[draw, output, row] from weights[draw, :] and inputs[row, :]. Each row has a lane
// to itself, so its result does not depend on the rows beside it.
template <class T>
void predict(const Network& network, const T* weights, Index n_draws, Index weights_stride,
             const T* inputs, Index n_rows, T* outputs) {
  [[maybe_unused]] const FlushDenormals mode;
  const Tiling<T> tiling(n_rows);
  const Index n_in = network.n_inputs(), n_out = network.n_outputs(), stride = tiling.stride;
  Buffer<T> lines(n_in * stride), scratch(network.n_scratch_lines() * stride);
  for (Index tile = 0; tile < tiling.n_tiles; ++tile) {
    const Index start = tiling.start(tile), size = tiling.size(tile);
    for (Index row = 0; row < size; ++row) {
      for (Index i = 0; i < n_in; ++i) lines[i * stride + row] = inputs[(start + row) * n_in + i];
    }
    for (Index draw = 0; draw < n_draws; ++draw) {
      const T* result = kernels<T>().forward(network.view(), weights + draw * weights_stride,
                                             {lines.data(), size, stride}, scratch.data());
      for (Index j = 0; j < n_out; ++j) {
        std::copy_n(result + j * stride, size, outputs + (draw * n_out + j) * n_rows + start);
      }
    }
  }
}

}  // namespace bayesnet
