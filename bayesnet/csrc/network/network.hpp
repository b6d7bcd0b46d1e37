// A network's shape, and the tiles that carry data through it.
#pragma once

#include <array>
#include <optional>

#include "basis.hpp"
#include "coding.hpp"

namespace bayesnet {

// Far beyond any model that fits in memory, and small enough that no product of sizes overflows.
constexpr Index kLargestSize = Index(1) << 30;
// Longer tiles spread the cost of summing lanes; shorter ones stay in the nearer caches.

// Whether `size` things from `first` on, and at least one, are among the first `limit`.
inline bool is_within(Index first, Index size, Index limit) {
  return first >= 0 && size > 0 && size <= limit && first <= limit - size;
}

// A matrix in the weight vector that belongs in the matrix of features by units.
struct Patch {
  Index offset, first_row, n_rows, first_column, n_columns;
};

// Where the weights lie in their vector, as bayesnet/_model/perceptron.py has laid them out.
struct Placement {
  Index n_weights;
  std::vector<std::array<Index, 2>> layers;  // the offsets of the weights, and of any biases
  std::vector<Patch> patches;                // The row after the last feature is the constant's.
  Index n_skipping, n_additive;
  // For each way of putting the rows in sets, the offset of a (sets, last units) matrix, and its
  // sets.
  std::vector<std::array<Index, 2>> intercepts;
  Index n_paired;  // of the first hidden layer's units
};

class Network {
 public:
  Network(Coding coding, const std::vector<Index>& widths, Activation activation,
          std::optional<Basis> features, Placement placement)
      : basis(std::move(features)),
        intercepts(std::move(placement.intercepts)),
        coding_(std::move(coding)),
        patches_(std::move(placement.patches)),
        activation_(activation),
        n_weights_(placement.n_weights) {
    require(widths.size() >= 2, "A network needs an input width and an output width.");
    for (const Index width : widths) {
      require(width > 0 && width <= kLargestSize, "Layer widths must be between 1 and 2**30.");
    }
    require(n_weights_ > 0 && n_weights_ <= kLargestSize,
            "A network may have at most 2**30 weights.");
    require(placement.layers.size() + 1 == widths.size(), "Each layer needs its place.");
    require(placement.n_skipping == 0 ||
                (basis && widths.size() > 2 && placement.n_skipping == widths.back()),
            "A skip path needs a basis and a hidden layer.");
    require(coding_.n_inputs() == widths[0], "The cells do not match the input width.");
    require(placement.n_additive >= 0 && placement.n_additive <= (basis ? widths.back() : 0),
            "An additive output needs a basis.");
    const Index n_paired = placement.n_paired;
    require(n_paired == 0 || (activation == Activation::smooth_relu && widths.size() > 2 &&
                              n_paired > 0 && n_paired % 2 == 0 && n_paired < widths[1]),
            "Pairs must be some of the first hidden layer's smooth rectifiers.");
    if (basis) {
      table_.n_additive = placement.n_additive;
      table_.n_skipping = placement.n_skipping;
      table_.width = widths[1] + table_.n_skipping + table_.n_additive;
      table_.stride = ceiling_divide(table_.width, kAlignment / 4) * (kAlignment / 4);
    }
    const bool keeps_slopes =
        activation == Activation::gelu || activation == Activation::smooth_relu;
    for (std::size_t i = 0; i + 1 < widths.size(); ++i) {
      const Index n_in = widths[i], n_out = widths[i + 1];
      const auto [weights, biases] = placement.layers[i];
      require_inside(weights, n_in, n_out);
      if (biases != kAbsent) require_inside(biases, 1, n_out);
      const Index n_lines = basis && i == 0 ? table_.stride : n_out, outputs = n_scratch_lines_;
      const Index slopes = outputs + (keeps_slopes && i + 2 < widths.size() ? n_lines : 0);
      layers_.push_back({n_in, n_out, weights, biases, outputs, slopes, i == 0 ? n_paired : 0});
      n_scratch_lines_ = slopes + n_lines;
    }
    n_scratch_lines_ += table_.n_additive;
    if (basis) take_up_features();
    for (const auto& [offset, n_sets] : intercepts) {
      require(n_sets > 0 && n_sets <= kLargestSize, "The number of sets is out of range.");
      require_inside(offset, n_sets, n_last_units());
    }
  }

  NetworkView view() const { return {layers_.data(), Index(layers_.size()), activation_, table_}; }
  const Coding& coding() const { return coding_; }
  Index n_inputs() const { return layers_.front().n_in; }
  Index n_last_units() const { return layers_.back().n_out; }
  Index n_outputs() const { return n_last_units() + table_.n_additive; }
  Index n_weights() const { return n_weights_; }
  Index n_scratch_lines() const { return n_scratch_lines_; }
  Index output_line() const { return layers_.back().outputs; }
  Index table_size() const { return basis ? basis->knots.n_lines() * table_.stride : 0; }
  Index work_size() const { return kLongestTile * table_.stride; }
  const std::vector<Patch>& patches() const { return patches_; }

  const std::optional<Basis> basis;
  const std::vector<std::array<Index, 2>> intercepts;

 private:
  void require_inside(Index offset, Index n_rows, Index n_columns) const {
    require(offset >= 0 && offset <= n_weights_ - n_rows * n_columns,
            "A tensor lies outside the weights.");
  }

  void take_up_features() {
    basis->check();
    require(basis->knots.n_inputs() == n_inputs(), "The basis does not match the input width.");
    const Index n_features = basis->n_features();
    require(n_features <= kLargestSize, "A network may have at most 2**30 features.");
    for (const Patch& patch : patches_) {
      require(is_within(patch.first_row, patch.n_rows, n_features + 1) &&
                  is_within(patch.first_column, patch.n_columns, table_.width),
              "A tensor lies outside the table of features.");
      require_inside(patch.offset, patch.n_rows, patch.n_columns);
    }
    const Index n_lines = std::max({basis->knots.n_lines(), n_features + 1, kLongestTile});
    require(table_.stride <= kLargestSize / n_lines, "The first layer is too large.");
    coding_.skip_where([this](Index input, double value) {
      bool is_idle = true;
      basis->knots.locate(input, value, [&](Index, double) { is_idle = false; });
      return is_idle;
    });
  }

  Coding coding_;
  std::vector<Layer> layers_;
  std::vector<Patch> patches_;
  Activation activation_;
  Table table_{};
  Index n_weights_, n_scratch_lines_ = 0;
};

// Rows cut into tiles of nearly equal length.
template <class T>
struct Tiling {
  static constexpr Index kLine = kAlignment / sizeof(T);
  static constexpr Index kLongest = kLongestTile * sizeof(float) / sizeof(T);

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

// The memory of one tile.
template <class T>
class PackedTile {
 public:
  // value_of(row, i) is a standardised cell. The rows' weights and targets are left at zero.
  template <class ValueOf>
  void pack(const Network& network, const Tiling<T>& tiling, Index tile, Index n_heads,
            Index n_targets, ValueOf value_of) {
    n_rows_ = tiling.size(tile), stride_ = tiling.stride;
    n_dense_ = network.basis ? 0 : network.n_inputs();
    n_heads_ = n_heads, n_targets_ = n_targets;
    intercepts_.clear();
    lines_.resize((n_dense_ + n_heads + n_targets) * stride_);
    for (Index i = 0; i < n_dense_ + n_heads + n_targets; ++i) {
      std::fill(&lines_[i * stride_] + (i < n_dense_ ? n_rows_ : 0), &lines_[i * stride_] + stride_,
                T(0));
    }
    const auto expand = [&](Index row, auto visit) {
      network.coding().expand([&](Index cell) { return value_of(row, cell); }, visit);
    };
    if (!network.basis) {
      for (Index row = 0; row < n_rows_; ++row) {
        expand(row, [&](Index i, double value) { lines_[i * stride_ + row] = T(value); });
      }
      return;
    }
    const Knots& knots = network.basis->knots;
    by_row_.clear(network.view().table.stride);
    for (Index row = 0; row < n_rows_; ++row) {
      expand(row, [&](Index i, double value) {
        knots.locate(i, value, [&](Index line, double share) { by_row_.add(line, share); });
      });
      by_row_.add(knots.n_lines() - 1, 1);
      by_row_.end_row();
    }
    for (Index row = n_rows_; row < tiling.length; ++row) by_row_.end_row();
    // Rows without targets are only predicted, which needs no way back.
    if (n_targets > 0) by_line_.assign_transpose(by_row_, knots.n_lines());
  }

  void set_outcome(Index row, const double* targets, const double* row_weights, double boost) {
    T* lane = &lines_[n_dense_ * stride_ + row];
    for (Index i = 0; i < n_heads_; ++i) lane[i * stride_] = T(boost * row_weights[i]);
    for (Index i = 0; i < n_targets_; ++i) lane[(n_heads_ + i) * stride_] = T(targets[i]);
  }

  // The row has the intercepts that lie at this offset in the weights.
  void add_intercept(Index row, Index offset) {
    intercepts_.push_back({Offset(row), Offset(offset)});
  }

  void add_intercepts(const T* weights, Index n_units, T* outputs) const {
    for (Index unit = 0; unit < n_units; ++unit, outputs += stride_) {
      for (const auto& [row, offset] : intercepts_) outputs[row] += weights[offset + unit];
    }
  }

  void pull_intercepts(const T* derivatives, Index n_units, T* gradient) const {
    for (Index unit = 0; unit < n_units; ++unit, derivatives += stride_) {
      for (const auto& [row, offset] : intercepts_) gradient[offset + unit] += derivatives[row];
    }
  }

  Tile<T> view() const {
    const T* row_weights = lines_.data() + n_dense_ * stride_;
    return {lines_.data(),  row_weights,    row_weights + n_heads_ * stride_, n_rows_, stride_,
            by_row_.view(), by_line_.view()};
  }

 private:
  Buffer<T> lines_;
  SparseMatrix<T> by_row_, by_line_;
  std::vector<std::array<Offset, 2>> intercepts_;
  Index n_rows_ = 0, stride_ = 0, n_dense_ = 0, n_heads_ = 0, n_targets_ = 0;
};

}  // namespace bayesnet
