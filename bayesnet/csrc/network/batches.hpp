// Rows dealt once into minibatches, which all chains share.
//
// Packing a row costs as much as its gradient, so as many batches stay packed as memory allows.
#pragma once

#include "data.hpp"

namespace bayesnet {

template <class T>
class Batches {
 public:
  // Batch b has the rows order[b n / count] up to order[(b + 1) n / count], for n rows in all.
  Batches(std::shared_ptr<const Data<T>> data, std::vector<Index> order, Index count, Index n_kept)
      : data(std::move(data)), count(count), order_(std::move(order)) {
    require(count > 0 && count <= Index(order_.size()) && Index(order_.size()) <= kLargestSize,
            "Each batch needs a row.");
    for (const Index row : order_) {
      require(row >= 0 && row < this->data->tiling.n_rows, "A row is out of range.");
    }
    kept_ = std::vector<Kept>(std::clamp<Index>(n_kept, 0, count));
  }

  // Calls visit(tile) for each of a batch's tiles.
  template <class Visit>
  void visit(Index batch, PackedTile<T>& scratch, Visit visit) const {
    require(batch >= 0 && batch < count, "A batch is out of range.");
    const Index size = Index(order_.size()), start = batch * size / count;
    const Rows rows{&order_[start], (batch + 1) * size / count - start};
    const Tiling<T> tiling(rows.count);
    const bool is_kept = batch < Index(kept_.size());
    if (is_kept && kept_[batch].is_packed.load(std::memory_order_acquire)) {
      for (const PackedTile<T>& tile : kept_[batch].tiles) visit(tile);
      return;
    }
    std::vector<PackedTile<T>> copies;  // Unlike the scratch tile, they have no room to spare.
    for (Index tile = 0; tile < tiling.n_tiles; ++tile) {
      data->pack(rows, tiling, tile, double(count), scratch);
      visit(scratch);
      if (is_kept) copies.push_back(scratch);
    }
    if (is_kept && !kept_[batch].is_claimed.exchange(true)) {
      kept_[batch].tiles = std::move(copies);
      kept_[batch].is_packed.store(true, std::memory_order_release);
    }
  }

  const std::shared_ptr<const Data<T>> data;
  const Index count;

 private:
  struct Kept {
    std::atomic<bool> is_claimed{false}, is_packed{false};
    std::vector<PackedTile<T>> tiles;
  };

  const std::vector<Index> order_;
  mutable std::vector<Kept> kept_;
};

}  // namespace bayesnet
