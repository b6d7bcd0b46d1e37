// A Gaussian copula over the noise of several heads. bayesnet/_model/copula.py is its twin.
//
// For the normal scores e of the targets that a row has, and their correlations R, its term is
// (e'e - e'g - log det R) / 2, where g = R^-1 e. The derivative in R is (g g' - R^-1) / 2.
#pragma once

#include <map>

#include "head.hpp"

namespace bayesnet {

template <class T>
class Copula {
  using Pattern = std::vector<bool>;  // which of the heads a row has

  // Of the correlations among a pattern's heads, with zeros for the others.
  struct Inverse {
    Buffer<double> precision;
    double log_determinant = 0;
  };

 public:
  // Each thread has its own.
  struct Work {
    Buffer<T> lines;
    std::map<Pattern, Inverse> inverses;  // of the evaluation under way
  };

  Copula(const std::vector<Head<T>>& heads, Index n_weights)
      : first_(heads.empty() ? 0 : heads.back().first_parameter + heads.back().n_parameters) {
    for (const Head<T>& head : heads) {
      if (head.is_coupled) heads_.push_back(&head);
    }
    count_ = Index(heads_.size());
    require(count_ * (count_ - 1) / 2 <= n_weights - first_,
            "The prior does not match the copula.");
    for (Buffer<double>* each : {&rows_, &correlations_}) each->resize(size());
    lengths_.resize(count_);
  }

  explicit operator bool() const { return count_ > 0; }
  Index size() const { return count_ * count_; }

  Work work() const {
    return {Buffer<T>(count_ ? (count_ * (kScoreLines + 1) + 2) * Tiling<T>::largest_stride() : 0),
            {}};
  }

  void take(const T* weights) {
    const T* parameter = weights + first_;
    for (Index i = 0; i < count_; ++i) {
      double *row = &rows_[i * count_], squares = 1;
      for (Index j = 0; j < i; ++j) row[j] = *parameter++, squares += row[j] * row[j];
      row[i] = 1, lengths_[i] = std::sqrt(squares);
      for (Index j = 0; j <= i; ++j) row[j] /= lengths_[i];
      for (Index j = 0; j < i; ++j) {
        correlations_[i * count_ + j] =
            kShared * kernels<double>().dot(j + 1, row, &rows_[j * count_]);
      }
      correlations_[i * count_ + i] = 1;
    }
    whole_ = invert(Pattern(count_, true));
  }

  // While the outputs are still there.
  void score(const Tile<T>& tile, const T* outputs, Work& work) const {
    for (Index j = 0; j < count_; ++j) {
      const Head<T>& head = *heads_[j];
      kernels<T>().noise_scores(head.observation, head.values, head.own(tile), outputs,
                                scores(j, tile, work));
    }
  }

  // Returns the rows' terms. Adds to the derivatives, and to those in the lower triangle of R.
  double observe(const Tile<T>& tile, T* derivatives, T* pull, T* warp_pull, T* by_correlation,
                 Work& work) const {
    const auto& math = kernels<T>();
    const Index n_rows = tile.n_rows, stride = tile.stride;
    T *solved = scores(count_, tile, work), *weights = solved + count_ * stride,
      *spare = weights + stride;
    std::fill_n(solved, (count_ + 2) * stride, T(0));
    for (Index i = 0; i < count_; ++i) {
      for (Index j = 0; j < count_; ++j) {
        T* line = solved + i * stride;
        math.combine(n_rows, 1, line, T(whole_.precision[i * count_ + j]), scores(j, tile, work),
                     line);
      }
    }
    double total = weigh_rows(tile, solved, weights, by_correlation, work);
    for (Index i = 0; i < count_; ++i) {
      const T *own = scores(i, tile, work), *line = solved + i * stride;
      math.multiply(n_rows, weights, line, spare);
      for (Index j = 0; j < i; ++j) {
        by_correlation[i * count_ + j] += T(math.dot(n_rows, spare, solved + j * stride));
      }
      math.combine(n_rows, 1, own, -1, line, spare);
      math.multiply(n_rows, weights, spare, spare);
      total += math.dot(n_rows, spare, own) / 2;
      const Head<T>& head = *heads_[i];
      math.pull_scores(head.observation, head.values, head.own(tile), own, spare, derivatives,
                       head.own(pull, warp_pull));
    }
    return total;
  }

  // From the derivatives in the lower triangle of R to those in the parameters.
  void pull_back(const T* by_correlation, T* pull) const {
    Buffer<double> by_row(count_);
    pull += first_;
    for (Index i = 1; i < count_; ++i) {
      const auto& math = kernels<double>();
      std::fill(by_row.begin(), by_row.end(), 0.0);
      for (Index j = 0; j < count_; ++j) {
        const double slope =
            i == j ? 0 : kShared * by_correlation[std::max(i, j) * count_ + std::min(i, j)];
        math.combine(count_, 1, by_row.data(), slope, &rows_[j * count_], by_row.data());
      }
      const double* row = &rows_[i * count_];
      const double along = math.dot(count_, by_row.data(), row);
      for (Index j = 0; j < i; ++j) *pull++ += T((by_row[j] - along * row[j]) / lengths_[i]);
    }
  }

 private:
  static constexpr double kShared = 0.98;  // the most of a target's noise that others can explain

  T* scores(Index head, const Tile<T>& tile, Work& work) const {
    return &work.lines[head * kScoreLines * tile.stride];
  }

  // Fills `weights`, mends `solved` in rows that lack a target, and takes the determinants' part.
  double weigh_rows(const Tile<T>& tile, T* solved, T* weights, T* by_correlation,
                    Work& work) const {
    double total = 0, of_whole = 0;
    const auto weight_of = [&](Index head, Index row) {
      return heads_[head]->own(tile).row_weights[row];
    };
    const auto add = [&](const Inverse& inverse, double weight) {
      total -= weight * inverse.log_determinant / 2;
      for (Index at = 0; at < size(); ++at) by_correlation[at] -= T(weight * inverse.precision[at]);
    };
    Pattern pattern(count_);
    for (Index row = 0; row < tile.n_rows; ++row) {
      Index n_measured = 0;
      for (Index j = 0; j < count_; ++j) {
        n_measured += weight_of(j, row) > 0,
            weights[row] = std::max(weights[row], weight_of(j, row));
      }
      if (n_measured == count_) {
        of_whole += weights[row];
        continue;
      }
      for (Index j = 0; j < count_; ++j) {
        if (!(pattern[j] = weight_of(j, row) > 0)) scores(j, tile, work)[row] = 0;
      }
      auto found = work.inverses.find(pattern);
      if (found == work.inverses.end())
        found = work.inverses.emplace(pattern, invert(pattern)).first;
      add(found->second, weights[row]);
      for (Index i = 0; i < count_; ++i) {
        double sum = 0;
        for (Index j = 0; j < count_; ++j) {
          sum += found->second.precision[i * count_ + j] * scores(j, tile, work)[row];
        }
        solved[i * tile.stride + row] = T(sum);
      }
    }
    add(whole_, of_whole);
    return total;
  }

  // By the sweep operator (Goodnight 1979), which leaves minus the inverse.
  Inverse invert(const Pattern& pattern) const {
    Inverse inverse{Buffer<double>(size())};
    double* matrix = inverse.precision.data();
    for (Index i = 0; i < count_; ++i) {
      for (Index j = 0; j <= i; ++j) {
        matrix[i * count_ + j] = matrix[j * count_ + i] =
            pattern[i] && pattern[j] ? correlations_[i * count_ + j] : 0;
      }
    }
    for (Index k = 0; k < count_; ++k) {
      if (!pattern[k]) continue;
      double* pivots = matrix + k * count_;
      const double pivot = pivots[k];
      inverse.log_determinant += std::log(pivot);
      for (Index i = 0; i < count_; ++i) {
        if (i == k || !pattern[i]) continue;
        double *row = matrix + i * count_, share = row[k] / pivot;
        for (Index j = 0; j < count_; ++j) row[j] -= share * pivots[j];
        row[k] = share;
      }
      for (Index j = 0; j < count_; ++j) pivots[j] /= pivot;
      pivots[k] = -1 / pivot;
    }
    for (double& value : inverse.precision) value = -value;
    return inverse;
  }

  const Index first_;  // of its parameters, which follow those of the heads
  std::vector<const Head<T>*> heads_;
  Index count_;
  Buffer<double> rows_, lengths_;  // a triangular factor with rows of length one, and what they had
  Buffer<double> correlations_;    // in the lower triangle
  Inverse whole_;
};

}  // namespace bayesnet
