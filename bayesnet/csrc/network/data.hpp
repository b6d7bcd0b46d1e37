// Training data, read where it lies and standardised on its way into a network's tiles.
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
  Data(Network network, RawMatrix inputs, std::vector<double> mean, std::vector<double> scale,
       const double* targets, Index n_targets, const double* row_weights, Index n_heads,
       const Index* sets, std::shared_ptr<void> owner)
      : network(std::move(network)),
        tiling(inputs.n_rows),
        n_targets(n_targets),
        n_heads(n_heads),
        inputs_(inputs),
        mean_(std::move(mean)),
        inverse_scale_(std::move(scale)),
        targets_(targets),
        row_weights_(row_weights),
        sets_(sets),
        owner_(std::move(owner)) {
    require(inputs.n_columns == this->network.coding().n_cells(),
            "The data does not match the cells.");
    const auto& intercepts = this->network.intercepts;
    for (Index i = 0; i < inputs.n_rows * Index(intercepts.size()); ++i) {
      require(sets[i] >= kAbsent && sets[i] < intercepts[i % intercepts.size()][1],
              "A row's set is out of range.");
    }
    for (double& value : inverse_scale_) value = 1 / value;
  }

  // Packs one tile of a minibatch, or of all the data. `boost` multiplies the rows' weights.
  void pack(Rows rows, const Tiling<T>& cut, Index tile, double boost,
            PackedTile<T>& packed) const {
    const Index start = cut.start(tile), size = cut.size(tile);
    const auto row_at = [=](Index lane) {
      return rows.indices ? rows.indices[start + lane] : start + lane;
    };
    const auto pack_from = [&](auto value) {
      constexpr Index kLookAhead = 8;
      packed.pack(network, cut, tile, n_heads, n_targets, [&](Index lane, Index i) {
        if (i == 0 && rows.indices && lane + kLookAhead < size) prefetch(row_at(lane + kLookAhead));
        const char* source = inputs_.data + row_at(lane) * inputs_.row_step;
        std::memcpy(&value, source + i * inputs_.column_step, sizeof value);
        return (value - mean_[i]) * inverse_scale_[i];
      });
    };
    inputs_.is_double ? pack_from(0.0) : pack_from(0.0f);
    for (Index lane = 0; lane < size; ++lane) {
      packed.set_outcome(lane, targets_ + row_at(lane) * n_targets,
                         row_weights_ + row_at(lane) * n_heads, boost);
      const Index* set = sets_ + row_at(lane) * Index(network.intercepts.size());
      for (const auto& [offset, n_sets] : network.intercepts) {
        if (*set != kAbsent) packed.add_intercept(lane, offset + *set * network.n_last_units());
        ++set;
      }
    }
  }

  // All the tiles are packed at the first call, so a minibatch sampler never copies the data.
  const std::vector<PackedTile<T>>& packed() const {
    if (!is_packed_.load(std::memory_order_acquire)) {
      const std::lock_guard<std::mutex> lock(packing_);
      if (!is_packed_) {
        packed_.resize(tiling.n_tiles);
        for (Index i = 0; i < tiling.n_tiles; ++i) pack({}, tiling, i, 1, packed_[i]);
        is_packed_ = true;
      }
    }
    return packed_;
  }

  const Network network;
  const Tiling<T> tiling;
  const Index n_targets, n_heads;  // A row has that many values, and a weight for each head.

 private:
  void prefetch(Index row) const {
    const char* source = inputs_.data + row * inputs_.row_step;
    for (Index i = 0; i < inputs_.n_columns; i += 8) {
      __builtin_prefetch(source + i * inputs_.column_step);
    }
    __builtin_prefetch(targets_ + row * n_targets);
    __builtin_prefetch(row_weights_ + row * n_heads);
  }

  RawMatrix inputs_;
  std::vector<double> mean_, inverse_scale_;
  const double *targets_, *row_weights_;
  const Index* sets_;  // (rows, the network's intercepts), with kAbsent for a row that has none
  std::shared_ptr<void> owner_;  // keeps the borrowed arrays alive
  mutable std::mutex packing_;
  mutable std::atomic<bool> is_packed_{false};
  mutable std::vector<PackedTile<T>> packed_;
};

}  // namespace bayesnet
