// Training data, read where it lies and standardised on its way into tiles.
#pragma once

#include <cstring>
#include <memory>
#include <mutex>

#include "../density.hpp"
#include "network.hpp"

namespace bayesnet {

// A borrowed float32 or float64 matrix in any layout, a memory map included. Steps are in bytes.
struct RawMatrix {
  const char* data;
  bool is_double;
  Index n_rows, n_columns, row_step, column_step;
};

template <class T>
class Data {
 public:
  Data(RawMatrix inputs, std::vector<double> mean, std::vector<double> scale, const double* targets,
       const double* weights, std::shared_ptr<void> owner)
      : inputs_(inputs),
        mean_(std::move(mean)),
        inverse_scale_(std::move(scale)),
        targets_(targets),
        weights_(weights),
        owner_(std::move(owner)) {
    for (double& value : inverse_scale_) value = 1 / value;
  }

  Index n_rows() const { return inputs_.n_rows; }
  Index n_inputs() const { return inputs_.n_columns; }
  Index n_lines() const { return n_inputs() + 2; }

  // Packs one tile of a minibatch, or of all the data, into `lines`.
  Tile<T> pack(Rows rows, const Tiling<T>& tiling, Index tile, T* lines) const {
    const Index start = tiling.start(tile), size = tiling.size(tile), stride = tiling.stride;
    const double boost = double(n_rows()) / tiling.n_rows;
    constexpr Index kLookAhead = 8;
    for (Index lane = 0; lane < size; ++lane) {
      const Index row = rows.indices ? rows.indices[start + lane] : start + lane;
      if (rows.indices && lane + kLookAhead < size)
        prefetch(rows.indices[start + lane + kLookAhead]);
      if (inputs_.is_double) {
        standardize<double>(row, lines + lane, stride);
      } else {
        standardize<float>(row, lines + lane, stride);
      }
      lines[n_inputs() * stride + lane] = T(targets_[row]);
      lines[(n_inputs() + 1) * stride + lane] = T(boost * weights_[row]);
    }
    for (Index i = 0; i < n_lines(); ++i) {
      std::fill(lines + i * stride + size, lines + i * stride + tiling.length, T(0));
    }
    return {lines, size, stride};
  }

  // All the tiles are packed at the first call, so a minibatch sampler never copies the data.
  Tile<T> packed(const Tiling<T>& tiling, Index tile) const {
    const Index tile_size = n_lines() * tiling.stride;
    if (!is_packed_.load(std::memory_order_acquire)) {
      const std::lock_guard<std::mutex> lock(packing_);
      if (!is_packed_) {
        packed_.resize(tiling.n_tiles * tile_size);
        for (Index i = 0; i < tiling.n_tiles; ++i) pack({}, tiling, i, &packed_[i * tile_size]);
        is_packed_ = true;
      }
    }
    return {&packed_[tile * tile_size], tiling.size(tile), tiling.stride};
  }

 private:
  template <class Source>
  void standardize(Index row, T* lane, Index stride) const {
    const char* source = inputs_.data + row * inputs_.row_step;
    for (Index i = 0; i < n_inputs(); ++i, source += inputs_.column_step) {
      Source value;
      std::memcpy(&value, source, sizeof value);
      lane[i * stride] = T((value - mean_[i]) * inverse_scale_[i]);
    }
  }

  void prefetch(Index row) const {
    const char* source = inputs_.data + row * inputs_.row_step;
    for (Index i = 0; i < n_inputs(); i += 8) __builtin_prefetch(source + i * inputs_.column_step);
    __builtin_prefetch(targets_ + row);
    __builtin_prefetch(weights_ + row);
  }

  RawMatrix inputs_;
  std::vector<double> mean_, inverse_scale_;
  const double *targets_, *weights_;
  std::shared_ptr<void> owner_;  // keeps the borrowed arrays alive
  mutable std::mutex packing_;
  mutable std::atomic<bool> is_packed_{false};
  mutable Buffer<T> packed_;
};

}  // namespace bayesnet
