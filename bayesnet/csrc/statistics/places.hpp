// Quantiles under the learned likelihood, as places along the pieces that all draws share.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "../dispatch.hpp"

namespace bayesnet {

// Newton's method on the logarithm of the nearer tail. It moves along the mean of the draws'
// levels, in which the distribution function has hardly any corners.
class PlaceFinder {
 public:
  PlaceFinder(const float* levels, Index n_nodes, Index n_draws) : means_(n_nodes) {
    for (Index j = 0; j < n_nodes; ++j) {
      for (Index i = 0; i < n_draws; ++i) means_[j] += levels[j * n_draws + i];
      means_[j] = std::max(means_[j] / n_draws, j > 0 ? means_[j - 1] + 1e-12 : -kInfinity);
    }
  }

  // The search starts from a normal distribution with this mean and deviation, in which
  // `probability` is reached `standard` deviations from the mean. For `bisects`, see
  // symmetric_quantile.
  double operator()(const WarpedDraws& draws, double mean, double deviation, double probability,
                    double standard, bool bisects) const {
    const double side = probability > 0.5 ? -1 : 1;
    const double wanted = probability > 0.5 ? 1 - probability : probability;
    double at = side * (mean + standard * deviation), stride = deviation;
    const double tolerance = (bisects ? 1e-11 : 1e-7) * deviation;
    double low = -kInfinity, high = kInfinity, share;
    for (int attempt = 0; attempt < 200 && high - low > tolerance; ++attempt) {
      const Index piece = locate(side * at, share);
      double slope;
      const double tail = cpu_target().kernels->warped_mixture(draws, piece, share, side, slope);
      (tail < wanted ? low : high) = at;
      const double miss = std::log(wanted / tail);
      const double next = at + miss * tail / slope * (means_[piece + 1] - means_[piece]);
      const bool is_inside =
          !bisects && next >= low && next <= high && std::abs(next - at) <= stride;
      if (is_inside && (std::abs(miss) < 1e-3 || attempt % 8 != 7)) {
        at = next;
        if (std::abs(miss) < 1e-3) break;  // The next miss would be about the square of this one.
      } else if (std::isfinite(high - low)) {
        at = low / 2 + high / 2;
      } else {
        at += tail < wanted ? stride : -stride, stride *= 2;
      }
    }
    const Index piece = locate(side * at, share);
    return piece + share;
  }

 private:
  static constexpr double kInfinity = std::numeric_limits<double>::infinity();

  Index locate(double level, double& share) const {
    const auto after = std::upper_bound(means_.begin() + 1, means_.end() - 1, level);
    share = (level - after[-1]) / (after[0] - after[-1]);
    return after - means_.begin() - 1;
  }

  std::vector<double> means_;
};

}  // namespace bayesnet
