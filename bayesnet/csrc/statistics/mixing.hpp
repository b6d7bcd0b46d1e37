// Effective sample size and R-hat (Vehtari et al. 2021) of one quantity at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "../dispatch.hpp"
#include "../support.hpp"

namespace bayesnet {

struct Ranked {
  double value;
  Index index;
  bool operator<(const Ranked& other) const { return value < other.value; }
};

// Sorts finite values by dealing them into buckets of equal width, which leaves little to compare.
class Sorter {
 public:
  const std::vector<Ranked>& operator()(const double* values, Index size) {
    double low = values[0], high = low;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (Index i = 0; i < size; ++i) {
      low = values[i] < low ? values[i] : low, high = values[i] > high ? values[i] : high;
    }
    const double width = (high / 2 - low / 2) / double(size), origin = low / 2;
    const double density = width > 1e-300 ? kBucketsEach / width : 0;
    const Index last = kBucketsEach * size;
    ends_.assign(last + 2, 0);
    buckets_.resize(size);
    Index fullest = 0;
    for (Index i = 0; i < size; ++i) {
      buckets_[i] = std::min(Index((values[i] / 2 - origin) * density), last);
      fullest = std::max(fullest, ++ends_[buckets_[i] + 1]);
    }
    std::partial_sum(ends_.begin(), ends_.end(), ends_.begin());
    sorted_.resize(size);
    for (Index i = 0; i < size; ++i) sorted_[ends_[buckets_[i]]++] = {values[i], i};
    if (fullest > 64) std::sort(sorted_.begin(), sorted_.end());
    for (Index i = 1; i < size; ++i) {
      for (Index j = i; j > 0 && sorted_[j] < sorted_[j - 1]; --j)
        std::swap(sorted_[j], sorted_[j - 1]);
    }
    return sorted_;
  }

 private:
  static constexpr Index kBucketsEach = 4;
  std::vector<Index> ends_, buckets_;
  std::vector<Ranked> sorted_;
};

// Its methods take the chains one after another, each already split in two.
class Mixing {
 public:
  Mixing(Index n_chains, Index n_draws)
      : n_chains_(n_chains),
        n_draws_(n_draws),
        size_(n_chains * n_draws),
        centered_(size_),
        scores_(size_),
        folded_(size_) {}

  // Returns the effective size and R-hat of the values as they are.
  std::pair<double, double> plain(const double* values) {
    center(values);
    return {effective_size(), rhat()};
  }

  // The same of their ranks, for location and for scale. `table` has the normal scores of the ranks
  // 1, 1.5, 2 and so on.
  std::pair<double, double> ranked(const double* values, const double* table) {
    const std::vector<Ranked>& sorted = sort_(values, size_);
    // Of the values that are left, the furthest from the median is always at one of the two ends.
    const double median = (sorted[(size_ - 1) / 2].value + sorted[size_ / 2].value) / 2;
    for (Index left = 0, rank = size_ - 1; rank >= 0; --rank) {
      // Which end that is cannot be foreseen, so this is written not to branch.
      const Ranked low = sorted[left], high = sorted[left + rank];
      const double below = median - low.value, above = high.value - median;
      const Index indices[] = {high.index, low.index}, is_below = below > above;
      folded_[rank] = {std::max(below, above), indices[is_below]};
      left += is_below;
    }
    center(score(folded_, table));
    const double of_scale = rhat();
    center(score(sorted, table));
    return {effective_size(), std::max(rhat(), of_scale)};
  }

 private:
  // Tied values share their mean rank.
  const double* score(const std::vector<Ranked>& sorted, const double* table) {
    for (Index first = 0, end; first < size_; first = end) {
      for (end = first + 1; end < size_ && sorted[end].value == sorted[first].value;) ++end;
      for (Index i = first; i < end; ++i) scores_[sorted[i].index] = table[first + end - 1];
    }
    return scores_.data();
  }

  // Measured from its first draw, a constant chain has a variance of exactly zero.
  void center(const double* values) {
    double mean = 0, scatter = 0;
    for (Index chain = 0; chain < n_chains_; ++chain) {
      const double* chain_draws = values + chain * n_draws_;
      double shift = 0;
#pragma omp simd reduction(+ : shift)
      for (Index i = 0; i < n_draws_; ++i) shift += chain_draws[i] - chain_draws[0];
      shift /= n_draws_;
      for (Index i = 0; i < n_draws_; ++i)
        centered_[chain * n_draws_ + i] = chain_draws[i] - chain_draws[0] - shift;
      const double offset = chain_draws[0] + shift - mean;  // Welford's update
      mean += offset / (chain + 1);
      scatter += offset * offset * chain / (chain + 1);
    }
    within_ = covariance(0) * n_draws_ / (n_draws_ - 1);
    pooled_ = within_ * (n_draws_ - 1) / n_draws_ + scatter / (n_chains_ - 1);
  }

  double covariance(Index lag) const {
    double total = 0;
    for (const double* chain_draws = centered_.data(); chain_draws < centered_.data() + size_;
         chain_draws += n_draws_) {
      total += kernels<double>().dot(n_draws_ - lag, chain_draws, chain_draws + lag);
    }
    return total / size_;
  }

  double rhat() const { return pooled_ > 0 ? std::sqrt(pooled_ / within_) : 1; }

  // Geyer's initial monotone sequence. It usually ends within a few lags, so no transform pays.
  double effective_size() const {
    if (!(pooled_ > 0)) return double(size_);
    const auto correlation = [&](Index lag) {
      return lag ? 1 - (within_ - covariance(lag)) / pooled_ : 1;
    };
    const Index last = std::max<Index>((n_draws_ - 3) / 2, 0);
    double time = -1, least = 2;
    for (Index k = 0;; ++k) {
      const double even = correlation(2 * k), pair = even + correlation(2 * k + 1);
      if (!(pair > 0) || k == last) {
        time += pair >= 0 ? even : std::max(even, 0.0);
        return size_ / std::max(time, 1 / std::log10(double(size_)));
      }
      least = std::min(least, pair);
      time += 2 * least;
    }
  }

  const Index n_chains_, n_draws_, size_;
  Buffer<double> centered_, scores_;
  std::vector<Ranked> folded_;
  Sorter sort_;
  double within_ = 0, pooled_ = 0;
};

}  // namespace bayesnet
