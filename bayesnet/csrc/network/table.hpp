// From a first layer's weights to the table that rows look up, and back for the gradient.
#pragma once

#include "network.hpp"

namespace bayesnet {

template <class T>
class TableMap {
 public:
  explicit TableMap(const Network& network)
      : patches_(network.patches()), shape_(network.view().table), table_(network.table_size()) {
    if (!network.basis) return;
    const Basis& basis = *network.basis;
    const Index n_lines = basis.knots.n_lines(), constant = basis.n_features();
    by_line_.clear(shape_.stride);
    for (Index line = 0; line < n_lines; ++line) {
      for (Index i = basis.starts[line]; i < basis.starts[line + 1]; ++i) {
        by_line_.add(basis.features[i], basis.values[i]);
      }
      if (line == n_lines - 1) by_line_.add(constant, 1);
      by_line_.end_row();
    }
    weights_.resize((constant + 1) * shape_.stride);
    lines_ = {{0, n_lines}}, features_ = {{0, constant + 1}};
  }

  // From now on, only the lines that these tiles take are filled. For a few rows, or a column of
  // many categories, the others would be most of the work.
  void restrict_to(const std::vector<PackedTile<T>>& tiles) {
    if (table_.empty()) return;
    const Sparse<T> lines = by_line_.view();
    std::vector<char> is_line(lines.n_rows), is_feature(n_features());
    const auto mark = [this](const Sparse<T>& matrix, Run rows, std::vector<char>& is_used) {
      for (Index i = matrix.starts[rows.first]; i < matrix.starts[rows.second]; ++i) {
        is_used[matrix.entries[i].offset / Offset(shape_.stride)] = true;
      }
    };
    for (const PackedTile<T>& tile : tiles) {
      mark(tile.view().by_row, {0, tile.view().by_row.n_rows}, is_line);
    }
    lines_ = runs_of(is_line);
    for (const Run& run : lines_) mark(lines, run, is_feature);
    features_ = runs_of(is_feature);
  }

  // The table lasts until the next call. A network without a basis has none.
  Weights<const T> tabulate(const T* weights) {
    if (table_.empty()) return {weights, nullptr};
    for (const Patch& patch : patches_) {
      for (const auto& [first, end] : features_) {
        const Index row = std::max<Index>(first - patch.first_row, 0);
        const Index count = std::min(end - patch.first_row, patch.n_rows) - row;
        if (count <= 0) continue;
        kernels<T>().copy_rows(count, patch.n_columns,
                               weights + patch.offset + row * patch.n_columns, patch.n_columns,
                               &weights_[place(patch) + row * shape_.stride], shape_.stride);
      }
    }
    const Sparse<T> all = by_line_.view();
    for (const auto& [first, end] : lines_) {
      kernels<T>().gather({all.starts + first, all.entries, end - first}, weights_.data(),
                          shape_.width, shape_.stride, &table_[first * shape_.stride]);
    }
    return {weights, table_.data()};
  }

  // Turns the gradient in the table into that in the weights it was made from.
  void pull_back(const Weights<T>& gradient) {
    if (table_.empty()) return;
    if (slopes_.empty()) {  // Predictions never come this way.
      by_feature_.assign_transpose(by_line_, n_features());
      slopes_.resize(weights_.size());
    }
    kernels<T>().gather(by_feature_.view(), gradient.table, shape_.width, shape_.stride,
                        slopes_.data());
    for (const Patch& patch : patches_) {
      kernels<T>().copy_rows(patch.n_rows, patch.n_columns, slopes_.data() + place(patch),
                             shape_.stride, gradient.layers + patch.offset, patch.n_columns);
    }
  }

 private:
  using Run = std::pair<Index, Index>;  // its first index, and its end

  static std::vector<Run> runs_of(const std::vector<char>& is_used) {
    std::vector<Run> runs;
    for (Index i = 0; i < Index(is_used.size()); ++i) {
      if (!is_used[i]) continue;
      if (runs.empty() || runs.back().second < i) runs.push_back({i, i});
      ++runs.back().second;
    }
    return runs;
  }

  Index n_features() const { return Index(weights_.size()) / shape_.stride; }  // and the constant

  Index place(const Patch& patch) const {
    return patch.first_row * shape_.stride + patch.first_column;
  }

  const std::vector<Patch> patches_;
  const Table shape_;
  SparseMatrix<T> by_line_, by_feature_;
  std::vector<Run> lines_, features_;
  Buffer<T> table_, weights_, slopes_;
};

// Fills outputs[draw, output, row] from weights[draw, :] and cells[row, :] or, if each draw has its
// own, cells[draw, row, :]. Each row has its own sums, so its result does not depend on the rows
// beside it. The intercepts of sets are left to the caller, who knows which set a row is in.
template <class T>
void predict(const Network& network, const T* weights, Index n_draws, Index weights_stride,
             const double* cells, bool by_draw, Index n_rows, T* outputs) {
  [[maybe_unused]] const FlushDenormals mode;
  const Tiling<T> tiling(n_rows);
  const Index n_cells = network.coding().n_cells(), n_out = network.n_outputs();
  const Index stride = tiling.stride;
  std::vector<PackedTile<T>> tiles(tiling.n_tiles);
  TableMap<T> map(network);
  const auto pack = [&](Index draw) {
    for (Index i = 0; i < tiling.n_tiles; ++i) {
      const double* first = cells + (draw * n_rows + tiling.start(i)) * n_cells;
      tiles[i].pack(network, tiling, i, 0, 0,
                    [=](Index row, Index cell) { return first[row * n_cells + cell]; });
    }
    map.restrict_to(tiles);
  };
  if (!by_draw) pack(0);
  Buffer<T> lines(network.n_scratch_lines() * stride), work(network.work_size());
  for (Index draw = 0; draw < n_draws; ++draw) {
    if (by_draw) pack(draw);
    const Weights<const T> tabulated = map.tabulate(weights + draw * weights_stride);
    for (Index i = 0; i < tiling.n_tiles; ++i) {
      const T* result = kernels<T>().forward(network.view(), tabulated, tiles[i].view(),
                                             {lines.data(), work.data()});
      for (Index j = 0; j < n_out; ++j) {
        std::copy_n(result + j * stride, tiling.size(i),
                    outputs + (draw * n_out + j) * n_rows + tiling.start(i));
      }
    }
  }
}

}  // namespace bayesnet
