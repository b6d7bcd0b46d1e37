// The terms of the learned likelihood, which bayesnet/_model/likelihoods/learned.py describes.
//
// A row has two targets, which are places along the pieces of the warp. If they are equal the row
// has a density there, and otherwise the probability of the interval between them.
#pragma once

#include "functions.hpp"

namespace bayesnet {
namespace {

// A normal density or probability, and its derivatives, all of them over exp(exponent).
template <class V>
struct Mass {
  V exponent, value, by_lower, by_upper, by_log_scale;
};

// The arguments are measured from the distribution's mean.
template <class V>
BAYESNET_INLINE Mass<V> density_at(V residual, V inverse_scale) {
  using T = Scalar<V>;
  const V x = residual * inverse_scale, value = T(kInverseRootTwoPi) * inverse_scale;
  return {T(-0.5) * x * x, value, -x * inverse_scale * value, V{}, (x * x - T(1)) * value};
}

template <class V>
BAYESNET_INLINE Mass<V> mass_between(V lower, V upper, V inverse_scale) {
  using T = Scalar<V>;
  // Mirrored if need be, the interval leans to the left, where small probabilities are precise.
  const auto is_mirrored = lower + upper > T(0);
  const V far = (is_mirrored ? -upper : lower) * inverse_scale;
  const V near = (is_mirrored ? -lower : upper) * inverse_scale, peak = at_most(near, V{});
  const V at_far = exponential(T(0.5) * (peak - far) * (peak + far));
  const V at_near = exponential(T(0.5) * (peak - near) * (peak + near));
  const V beyond_near = at_near * scaled_tail(absolute(near));
  const V value = (near < T(0) ? beyond_near : T(1) - beyond_near) - at_far * scaled_tail(-far);
  const V unit = T(kInverseRootTwoPi) * inverse_scale;
  return {T(-0.5) * peak * peak, at_least(value, splat(T(1e-20))),
          -unit * (is_mirrored ? at_near : at_far), unit * (is_mirrored ? at_far : at_near),
          T(kInverseRootTwoPi) * (far * at_far - near * at_near)};
}

template <class V>
BAYESNET_INLINE Mass<V> normal_mass(V lower, V upper, V variance, V is_point) {
  using T = Scalar<V>;
  const V inverse_scale = T(1) / square_root(variance);
  const Mass<V> point = density_at(lower, inverse_scale);
  if (sum_lanes(is_point) == kLanes<T>) return point;
  const Mass<V> wide = mass_between(lower, upper, inverse_scale);
  const auto pick = [&](V Mass<V>::* part) { return is_point > T(0) ? point.*part : wide.*part; };
  return {pick(&Mass<V>::exponent), pick(&Mass<V>::value), pick(&Mass<V>::by_lower),
          pick(&Mass<V>::by_upper), pick(&Mass<V>::by_log_scale)};
}

// The masses without a shock and with one, put over the larger of their exponents.
template <class V>
struct Blend {
  V core_factor, shock_factor, sum, log;
};

template <class V>
BAYESNET_INLINE Blend<V> blend(const Mass<V>& core, const Mass<V>& shocked, Scalar<V> chance) {
  using T = Scalar<V>;
  const V lead = core.exponent - shocked.exponent, lesser = exponential(-absolute(lead));
  const V core_factor = lead < T(0) ? lesser : splat(T(1));
  const V shock_factor = lead < T(0) ? splat(T(1)) : lesser;
  const V sum = (1 - chance) * core_factor * core.value + chance * shock_factor * shocked.value;
  return {core_factor, shock_factor, sum,
          at_least(core.exponent, shocked.exponent) + logarithm(sum)};
}

// Some rows' places, as a piece and a share of it, which beyond the ends is not between 0 and 1.
template <class T>
struct Places {
  static constexpr Index kCount = 64;
  int pieces[kCount];
  T shares[kCount], values[kCount];  // a value is a level on the way in, and a pull on the way out

  BAYESNET_INLINE void locate(const T* places, Index count, Index n_pieces, const T* levels) {
    const T last = T(n_pieces - 1);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
      const T above = places[i] > 0 ? places[i] : 0;  // This also stops a NaN.
      const int piece = int(above < last ? above : last);
      pieces[i] = piece, shares[i] = places[i] - T(piece);
      values[i] = levels[piece] + shares[i] * (levels[piece + 1] - levels[piece]);
    }
  }

  BAYESNET_INLINE void pull_at(Index i, T* levels) const {
    const T part = shares[i] * values[i];
    levels[pieces[i]] += values[i] - part, levels[pieces[i] + 1] += part;
  }
};

// `log_scales` is the line of the output that the noise follows, or null. The derivatives in the
// values of the warp are added to `pulls`.
template <class T>
double warped_terms(const Observation& observation, const T* warp, const Tile<T>& tile, T* outputs,
                    T* log_scales, T* pulls) {
  using V = Vec<T>;
  const Index n_pieces = observation.n_pieces, log_rises = kLevels + n_pieces + 1;
  const T least = T(observation.least_noise * observation.least_noise), chance = warp[kShockChance];
  V total = {}, by_noise = {}, by_chance = {}, by_mean = {}, by_variance = {};
  T jacobian = 0;
  Places<T> lower, upper;
  for (Index first = 0; first < tile.n_rows; first += Places<T>::kCount) {
    const Index left = tile.n_rows - first, count = left < lower.kCount ? left : lower.kCount;
    const Index padded = (count + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
    const T *from = tile.targets + first, *to = from + tile.stride,
            *weights = tile.row_weights + first;
    const bool has_intervals = __builtin_memcmp(from, to, count * sizeof(T));
    lower.locate(from, padded, n_pieces, warp + kLevels);
    if (has_intervals) upper.locate(to, padded, n_pieces, warp + kLevels);
    for (Index i = 0; i < count; i += kLanes<T>) {
      const V weight = load(weights + i), mean = load(outputs + first + i);
      const V is_point = load(from + i) == load(to + i) ? splat(T(1)) : V{};
      const V low = load(lower.values + i) - mean;
      const V high = has_intervals ? load(upper.values + i) - mean : low;
      const V output = log_scales ? load(log_scales + first + i) : V{};
      const V free = exponential(T(2) * (output + T(observation.log_noise) + warp[kLogNoise]));
      const V narrow = free + least, wide = narrow + warp[kShockVariance];
      const Mass<V> core = normal_mass(low, high, narrow, is_point);
      const Mass<V> shocked =
          normal_mass(low - warp[kShockMean], high - warp[kShockMean], wide, is_point);
      const auto [core_factor, shock_factor, sum, log] = blend(core, shocked, chance);
      total += weight * log;
      const V share = weight / sum;
      const V of_core = share * (1 - chance) * core_factor,
              of_shock = share * chance * shock_factor;
      const V by_lower = of_core * core.by_lower + of_shock * shocked.by_lower;
      const V by_upper = of_core * core.by_upper + of_shock * shocked.by_upper;
      const V by_wide = of_shock * shocked.by_log_scale / wide;
      const V by_output = (of_core * core.by_log_scale / narrow + by_wide) * free;
      store(lower.values + i, by_lower), store(upper.values + i, by_upper);
      store(outputs + first + i, -(by_lower + by_upper));
      if (log_scales) store(log_scales + first + i, by_output);
      by_noise += by_output, by_variance += by_wide;
      by_mean -= of_shock * (shocked.by_lower + shocked.by_upper);
      by_chance += share * (shock_factor * shocked.value - core_factor * core.value);
    }
    for (Index i = 0; i < count; ++i) {
      lower.pull_at(i, pulls + kLevels);
      if (has_intervals && from[i] != to[i]) {
        upper.pull_at(i, pulls + kLevels);
      } else {
        jacobian += weights[i] * warp[log_rises + lower.pieces[i]];
        pulls[log_rises + lower.pieces[i]] += weights[i];
      }
    }
  }
  pulls[kLogNoise] += sum_lanes(by_noise), pulls[kShockChance] += sum_lanes(by_chance);
  pulls[kShockMean] += sum_lanes(by_mean), pulls[kShockVariance] += sum_lanes(by_variance) / 2;
  return double(sum_lanes(total)) + jacobian;
}

template <class T>
void warped_logs(const T* levels, Index n_pieces, const Shock<T>& shock, const PlacedRows<T>& rows,
                 T* results) {
  using V = Vec<T>;
  Places<T> lower, upper;
  for (Index first = 0; first < rows.count; first += Places<T>::kCount) {
    const Index count = rows.count - first < lower.kCount ? rows.count - first : lower.kCount;
    lower.locate(rows.from + first, count, n_pieces, levels);
    upper.locate(rows.to + first, count, n_pieces, levels);
    for (Index i = 0; i < count; i += kLanes<T>) {
      const auto read = [=](const T* values) { return load_some(values + i, count - i, T(1)); };
      const V is_point = read(rows.from + first) == read(rows.to + first) ? splat(T(1)) : V{};
      const V mean = read(rows.locations + first), narrow = read(rows.variances + first);
      const V low = read(lower.values) - mean, high = read(upper.values) - mean;
      const Mass<V> core = normal_mass(low, high, narrow, is_point);
      const Mass<V> shocked =
          normal_mass(low - shock.mean, high - shock.mean, narrow + shock.variance, is_point);
      store_some(results + first + i, blend(core, shocked, shock.chance).log, count - i);
    }
  }
}

}  // namespace
}  // namespace bayesnet
