// Quantiles of a row's predictive distribution, a mixture over the draws.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "../dispatch.hpp"

namespace bayesnet {

constexpr int kBisections = 40;

struct Moments {
  double mean, deviation;
};

// variance_of(location, scale) is that of one component.
template <class Variance>
Moments moments_of(const Components& parts, Variance variance_of) {
  const double origin = parts.locations[0];
  double sum = 0, squares = 0;
#pragma omp simd reduction(+ : sum, squares)
  for (Index i = 0; i < parts.count; ++i) {
    const double offset = parts.locations[i] - origin;
    sum += offset;
    squares += offset * offset + variance_of(parts.locations[i], parts.scales[i]);
  }
  const double mean = sum / parts.count;
  return {origin + mean, std::sqrt(std::max(squares / parts.count - mean * mean, 0.0))};
}

// For a level of at most one half, at which one component of unit scale has the quantile
// `standard`. Newton's method on the logarithm of the distribution function, kept inside a bracket.
// That may stop anywhere on a flat stretch between distant components. If it `bisects`, it is ten
// times slower and finds the stretch's start, which moves only as the components do.
inline double symmetric_quantile(const TailTable& table, const Components& parts, double level,
                                 double standard, bool bisects) {
  double low = std::numeric_limits<double>::infinity(), high = -low;
#pragma omp simd reduction(min : low) reduction(max : high)
  for (Index i = 0; i < parts.count; ++i) {  // The quantile lies among those of the components.
    const double each = parts.locations[i] + standard * parts.scales[i];
    low = each < low ? each : low, high = each > high ? each : high;
  }
  const Moments moments = moments_of(parts, [](double, double scale) { return scale * scale; });
  double at = std::min(std::max(moments.mean + standard * moments.deviation, low), high);
  for (int attempt = 0; attempt < (bisects ? kBisections : 200) && low < high; ++attempt) {
    double density;
    const double share = cpu_target().kernels->symmetric_mixture(table, parts, at, density);
    (share < level ? low : high) = at;
    const double miss = std::log(level / share), next = at + miss * share / density;
    const bool is_inside = !bisects && next >= low && next <= high;
    // The next miss would be about the square of this one.
    if (is_inside && std::abs(miss) < 2e-3) return next;
    at = is_inside && attempt % 8 != 7 ? next : low / 2 + high / 2;
  }
  return at;
}

// The least count at which the distribution function reaches `level`, whose standard normal
// quantile is `standard`.
inline double count_quantile(const Components& parts, double level, double standard) {
  const auto [mean, deviation] =
      moments_of(parts, [](double rate, double shape) { return rate + rate * rate / shape; });
  // Markov's inequality bounds it; beyond 2^52, float64 has no whole numbers to choose from.
  double low = -1, high = std::min(std::ceil(mean / (1 - level)), 0x1p52);
  // The first guess is Wilson and Hilferty's, for a gamma distribution with these moments.
  const double skew = deviation / mean / 3, root = std::max(1 + skew * (standard - skew), 0.0);
  double guess = mean * root * root * root, slope = 1.7 * (1 + std::abs(standard) / 4) / deviation;
  double last = -1, last_miss = 0;
  const auto log_odds = [](double share) { return std::log(share / (1 - share)); };
  for (int attempt = 0; high - low > 1; ++attempt) {
    // Secant steps on the log odds, and bisection where those stall.
    const bool is_inside = guess >= low && guess <= high && (attempt < 6 || attempt % 2);
    const double at =
        std::clamp(std::round(is_inside ? guess : low / 2 + high / 2), low + 1, high - 1);
    const double share = cpu_target().kernels->count_mixture(parts, at);
    (share < level ? low : high) = at;
    const double miss = log_odds(share) - log_odds(level);
    if (attempt > 0) slope = (miss - last_miss) / (at - last);
    last = at, last_miss = miss, guess = at - miss / slope;
  }
  return high;
}

}  // namespace bayesnet
