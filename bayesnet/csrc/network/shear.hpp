// Coordinates in which the skip path cancels the stiffest moves of the network's outputs.
//
// For one output, u is the skip path's standard normal coordinates, V an orthonormal basis of some
// directions among them, B those directions' outputs for each row, W the rows' curvatures, and g
// the outputs at u. With z = V'u, the model is evaluated at u + V c, where
//
//     c = offset + response z - covariance B'W g.
//
// This is linear in z and otherwise depends on the other coordinates alone, so its Jacobian is
// constant. Under a warp, each row's warped y is first taken from g; B'W times that is a matrix,
// `anchors`, times the warp's levels.
//
// If the skip path has a learned scale, let R and D be the diagonal matrices that depend on it, and
// e the right side above, plus covariance (z - z / R). Then the outputs move by B c, and u by V c /
// R:
//
//     c = axes (D D e + (D - D D) (response + covariance) z).
//
// bayesnet/_model/shear.py says why, and how the matrices are chosen.
#pragma once

#include <cmath>

#include "network.hpp"

namespace bayesnet {

// Borrowed arrays, for m directions and k outputs.
template <class T>
struct ShearArrays {
  Index start, n_coordinates, n_directions;  // u is (n_coordinates, k), from `start` on
  const T* basis;                            // (m, n_coordinates)
  const T *directions, *curvatures;          // (m, rows) and (k, rows)
  const double* offset;                      // (k, m)
  const double *response, *covariance;       // (k, m, m)
  Index scale = kAbsent, n_fixed = 0;        // the scale's coordinate; directions that lack it
  const double *axes = nullptr, *shares = nullptr;  // (k, m, m) and (k, m)
};

template <class T>
class Shear {
 public:
  Shear(const ShearArrays<T>& arrays, const Tiling<T>& tiling, Index n_outputs)
      : start(arrays.start),
        size(arrays.n_directions * n_outputs),
        scale(arrays.scale),
        n_outputs_(n_outputs),
        n_fixed_(arrays.n_fixed),
        n_coordinates_(arrays.n_coordinates),
        count_(arrays.n_directions),
        tile_size_((count_ + n_outputs) * tiling.stride),
        basis_(arrays.basis, arrays.basis + count_ * n_coordinates_),
        lines_(tiling.n_tiles * tile_size_),
        coordinates_(n_coordinates_),
        amounts_(size),
        offset_(arrays.offset, arrays.offset + size),
        response_(matrices(arrays.response)),
        covariance_(matrices(arrays.covariance)),
        along_(size),
        correction_(size),
        sums_(size),
        inverses_(size, 1.0) {
    if (scale != kAbsent) {
      axes_ = matrices(arrays.axes);
      shares_.assign(arrays.shares, arrays.shares + size);
      for (Buffer<double>* each : {&widths_, &turned_, &rotated_, &spare_}) each->resize(size);
    }
    for (Index tile = 0; tile < tiling.n_tiles; ++tile) {
      for (Index j = 0; j < count_ + n_outputs; ++j) {
        const T* source = j < count_ ? arrays.directions + j * tiling.n_rows
                                     : arrays.curvatures + (j - count_) * tiling.n_rows;
        std::copy_n(source + tiling.start(tile), tiling.size(tile),
                    &lines_[tile * tile_size_ + j * tiling.stride]);
      }
    }
  }

  // Adds a tile's part of B'W g to `totals`. `spare` has room for the outputs' lines.
  void weigh(Index index, const Tile<T>& tile, const T* outputs, T* spare, T* totals) const {
    kernels<T>().multiply(n_outputs_ * tile.stride, curvatures(index, tile), outputs, spare);
    project(index, tile, spare, totals);
  }

  // Adds a tile's part of B' lines to `totals`.
  void project(Index index, const Tile<T>& tile, const T* lines, T* totals) const {
    kernels<T>().project(directions(index), lines, n_outputs_, tile, totals);
  }

  // Takes B'W g.
  void take(const T* weighed) { std::copy_n(weighed, size, sums_.begin()); }

  // Subtracts B'W h(y) from that, for an output whose y is warped.
  void anchor(Index output, const std::vector<double>& anchors, const T* levels) {
    const Index n_levels = Index(anchors.size()) / count_;
    for (Index j = 0; j < count_; ++j) {
      double& sum = sums_[output * count_ + j];
      for (Index i = 0; i < n_levels; ++i) sum -= anchors[j * n_levels + i] * levels[i];
    }
  }

  // Finds c, and returns what it adds to the log prior. `values` has the learned scale.
  double solve(const T* position, const T* values) {
    for (Index k = 0; k < n_outputs_; ++k) {
      for (Index i = 0; i < n_coordinates_; ++i) {
        coordinates_[i] = position[start + i * n_outputs_ + k];
      }
      for (Index j = 0; j < count_; ++j) {
        along_[k * count_ + j] =
            kernels<T>().dot(n_coordinates_, direction(j), coordinates_.data());
      }
    }
    for (Index at = 0; at < size; ++at) {
      correction_[at] =
          offset_[at] + times(response_.plain, at, along_) - times(covariance_.plain, at, sums_);
    }
    double change = scale == kAbsent ? 0 : rescale(values[scale]);
    for (Index at = 0; at < size; ++at) {
      amounts_[at] = T(correction_[at]);
      correction_[at] = amounts_[at] * inverses_[at];
      change -= correction_[at] * (along_[at] + correction_[at] / 2);
    }
    return change;
  }

  // From g to the model's outputs.
  void correct(Index index, const Tile<T>& tile, T* outputs) const {
    kernels<T>().displace(directions(index), amounts_.data(), n_outputs_, tile, outputs);
  }

  // Takes B'r, where r is the log likelihood's derivative in the model's outputs. Adds to `pull`
  // the derivative in the logarithm of the learned scale that passes through c.
  void solve_back(const T* projected, T* pull) {
    for (Index at = 0; at < size; ++at) {
      sums_[at] = projected[at] - along_[at] * inverses_[at] - correction_[at] * inverses_[at];
    }
    if (scale != kAbsent) pull[scale] += T(rescale_back());
    for (Index at = 0; at < size; ++at) amounts_[at] = T(times(covariance_.transposed, at, sums_));
  }

  // Adds the derivatives in the warp's levels that pass through c.
  void pull_levels(Index output, const std::vector<double>& anchors, T* pulls) const {
    const Index n_levels = Index(anchors.size()) / count_;
    for (Index i = 0; i < n_levels; ++i) {
      double sum = 0;
      for (Index j = 0; j < count_; ++j)
        sum += anchors[j * n_levels + i] * amounts_[output * count_ + j];
      pulls[i] += T(sum);
    }
  }

  // From r to the log density's derivative in g.
  void correct_back(Index index, const Tile<T>& tile, T* spare, T* derivatives) const {
    const auto& math = kernels<T>();
    const Index n_values = n_outputs_ * tile.stride;
    std::fill_n(spare, n_values, T(0));
    correct(index, tile, spare);
    math.multiply(n_values, curvatures(index, tile), spare, spare);
    math.combine(n_values, 1, derivatives, -1, spare, derivatives);
  }

  // Adds the part of the gradient that passes through z.
  void add_gradient(T* gradient) {
    for (Index k = 0; k < n_outputs_; ++k) {
      std::fill(coordinates_.begin(), coordinates_.end(), T(0));
      for (Index j = 0; j < count_; ++j) {
        const Index at = k * count_ + j;
        double slope = times(response_.transposed, at, sums_) - correction_[at];
        if (scale != kAbsent) {
          slope += times(response_.transposed, at, spare_) +
                   times(covariance_.transposed, at, spare_) + (1 - inverses_[at]) * amounts_[at];
        }
        kernels<T>().combine(n_coordinates_, 1, coordinates_.data(), T(slope), direction(j),
                             coordinates_.data());
      }
      for (Index i = 0; i < n_coordinates_; ++i) {
        gradient[start + i * n_outputs_ + k] += coordinates_[i];
      }
    }
  }

  Index n_directions() const { return count_; }
  Index end() const { return start + n_coordinates_ * n_outputs_; }

  const Index start, size, scale;

 private:
  struct Matrices {  // one for each output
    Buffer<double> plain, transposed;
  };

  Matrices matrices(const double* values) const {
    Matrices both{{values, values + size * count_}, Buffer<double>(size * count_)};
    for (Index at = 0; at < size; ++at) {
      const double* column = values + at / count_ * count_ * count_ + at % count_;
      for (Index j = 0; j < count_; ++j) both.transposed[at * count_ + j] = column[j * count_];
    }
    return both;
  }

  // From the c of a fixed scale to that of this one. Returns the log Jacobian.
  double rescale(double multiplier) {
    const double inverse = 1 / multiplier;
    precision_ = inverse * inverse;
    double log_jacobian = -double(size - n_outputs_ * n_fixed_) * std::log(multiplier);
    for (Index at = 0; at < size; ++at) {
      inverses_[at] = at % count_ < n_fixed_ ? 1 : inverse;
      spare_[at] = along_[at] * (1 - inverses_[at]);
    }
    for (Index at = 0; at < size; ++at) {
      const double variance = 1 / (1 + shares_[at] * (precision_ - 1));
      widths_[at] = std::sqrt(variance);
      log_jacobian += std::log(widths_[at]);
      turned_[at] = times(response_.plain, at, along_) + times(covariance_.plain, at, along_);
      rotated_[at] = variance * (correction_[at] + times(covariance_.plain, at, spare_)) +
                     (widths_[at] - variance) * turned_[at];
    }
    for (Index at = 0; at < size; ++at) correction_[at] = times(axes_.plain, at, rotated_);
    return log_jacobian;
  }

  // Takes `sums_` from the derivative in c to that in e, and leaves in `spare_` the one in
  // (response + covariance) z. Returns the one in the logarithm of the scale.
  double rescale_back() {
    for (Index at = 0; at < size; ++at) spare_[at] = times(axes_.transposed, at, sums_);
    double pull = 0;
    for (Index at = 0; at < size; ++at) {
      const double width = widths_[at], variance = width * width;
      const double growth = shares_[at] * precision_ * variance;  // of the log width
      pull += growth * (1 + spare_[at] * (2 * rotated_[at] - width * turned_[at]));
      sums_[at] = variance * spare_[at];
      spare_[at] *= width - variance;
    }
    for (Index at = 0; at < size; ++at) {
      if (at % count_ < n_fixed_) continue;
      pull += correction_[at] * (along_[at] + correction_[at]) - 1 +
              times(covariance_.transposed, at, sums_) * along_[at] * inverses_[at];
    }
    return pull;
  }

  const T* direction(Index j) const { return &basis_[j * n_coordinates_]; }
  Directions<T> directions(Index index) const { return {&lines_[index * tile_size_], count_}; }
  const T* curvatures(Index index, const Tile<T>& tile) const {
    return &lines_[index * tile_size_ + count_ * tile.stride];
  }

  // Entry `at` of the product of each output's matrix and its vector.
  double times(const Buffer<double>& matrices, Index at, const Buffer<double>& vectors) const {
    return kernels<double>().dot(count_, &matrices[at * count_], &vectors[at / count_ * count_]);
  }

  const Index n_outputs_, n_fixed_, n_coordinates_, count_, tile_size_;
  Buffer<T> basis_, lines_, coordinates_, amounts_;
  // Curvatures span many orders of magnitude, so the small products are in float64.
  Buffer<double> offset_;
  Matrices response_, covariance_, axes_;
  Buffer<double> along_, correction_, sums_, inverses_;  // The last is 1 / R.
  Buffer<double> shares_, widths_, turned_, rotated_, spare_;
  double precision_ = 1;  // of the learned scale's weights
};

}  // namespace bayesnet
