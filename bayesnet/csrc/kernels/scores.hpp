// The normal score of each row's y in its own distribution, which is what a copula joins.
//
// Under a warp, a third target says how far up the probability of its interval a row is taken.
#pragma once

#include "warped.hpp"

namespace bayesnet {
namespace {

// The normal score whose upper tail has this chance, of at most a half.
template <class V>
BAYESNET_INLINE V score_of_tail(V tail) {
  using T = Scalar<V>;
  // Abramowitz and Stegun's 26.2.23 is within 0.00045, and each Newton step squares that.
  const V t = square_root(T(-2) * logarithm(tail));
  V score = t - (T(2.515517) + t * (T(0.802853) + t * T(0.010328))) /
                    (T(1) + t * (T(1.432788) + t * (T(0.189269) + t * T(0.001308))));
  for (int step = 0; step < (sizeof(T) == 4 ? 1 : 2); ++step) {
    score = at_least(score, V{});
    score +=
        (scaled_tail(score) - tail * exponential(T(0.5) * score * score)) / T(kInverseRootTwoPi);
  }
  return score;
}

// The chances on either side of a residual, under noise with a shock. The derivatives are those of
// `below`, and all but the last are times the root of two pi.
template <class V>
struct Split {
  V below, above, by_residual, by_log_scale, by_mean, by_variance, by_chance;
};

template <class T>
BAYESNET_INLINE Split<Vec<T>> split_at(Vec<T> residual, Vec<T> free, T least, const T* warp) {
  using V = Vec<T>;
  const T chance = warp[kShockChance];
  const V to_core = T(1) / square_root(free + least);
  const V to_shocked = T(1) / square_root(free + least + warp[kShockVariance]);
  const V core = residual * to_core, shocked = (residual - warp[kShockMean]) * to_shocked;
  const V at_core = exponential(T(-0.5) * core * core);
  const V at_shocked = exponential(T(-0.5) * shocked * shocked);
  const V beyond_core = at_core * scaled_tail(absolute(core));
  const V beyond_shocked = at_shocked * scaled_tail(absolute(shocked));
  const auto tail = [](auto is_outer, V beyond) { return is_outer ? beyond : T(1) - beyond; };
  const V core_below = tail(core < T(0), beyond_core), core_above = tail(core >= T(0), beyond_core);
  const V shocked_below = tail(shocked < T(0), beyond_shocked);
  const V shocked_above = tail(shocked >= T(0), beyond_shocked);
  const V of_core = (1 - chance) * at_core * to_core, of_shock = chance * at_shocked * to_shocked;
  const V by_wide = T(-0.5) * of_shock * shocked * to_shocked;
  return {(1 - chance) * core_below + chance * shocked_below,
          (1 - chance) * core_above + chance * shocked_above,
          of_core + of_shock,
          (T(2) * by_wide - of_core * core * to_core) * free,
          -of_shock,
          by_wide,
          core < T(0) ? shocked_below - core_below : core_above - shocked_above};
}

// Fills a vector of each of the kScoreLines lines. `lot` is the upper end's share.
template <class T>
BAYESNET_INLINE void store_score(const Split<Vec<T>>& lower, const Split<Vec<T>>& upper, Vec<T> lot,
                                 T* lines, Index stride) {
  using V = Vec<T>;
  constexpr T kLeastTail = T(1e-20);  // as in bayesnet/_model/copula.py
  const auto mixed = [&](V Split<V>::* part) {
    return (T(1) - lot) * lower.*part + lot * upper.*part;
  };
  const V below = mixed(&Split<V>::below), above = mixed(&Split<V>::above);
  const V tail = at_most(below, above), size = score_of_tail(at_least(tail, splat(kLeastTail)));
  // The score's slope in `below`, over the root of two pi
  const V steepness = tail > kLeastTail ? exponential(T(0.5) * size * size) : V{};
  store(lines + kScore * stride, below < above ? -size : size);
  store(lines + kByLower * stride, steepness * (T(1) - lot) * lower.by_residual);
  store(lines + kByUpper * stride, steepness * lot * upper.by_residual);
  store(lines + kByLogScale * stride, steepness * mixed(&Split<V>::by_log_scale));
  store(lines + kByChance * stride, steepness * mixed(&Split<V>::by_chance) / T(kInverseRootTwoPi));
  store(lines + kByShockMean * stride, steepness * mixed(&Split<V>::by_mean));
  store(lines + kByShockVariance * stride, steepness * mixed(&Split<V>::by_variance));
}

template <class T>
void noise_scores(const Observation& observation, const T* parameters, const Tile<T>& tile,
                  const T* all_outputs, T* lines) {
  using V = Vec<T>;
  const Index stride = tile.stride;
  const bool is_warped = observation.likelihood == Likelihood::learned;
  const bool varies = observation.noise_output != kAbsent;
  const T log_noise = T(observation.log_noise) + (observation.learns_noise ? parameters[0] : 0);
  const T least = T(observation.least_noise * observation.least_noise);
  Places<T> lower, upper;
  for (Index first = 0; first < tile.n_rows; first += lower.kCount) {
    const Index count = tile.n_rows - first < lower.kCount ? tile.n_rows - first : lower.kCount;
    const Index padded = (count + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
    const T* from = tile.targets + first;
    const bool has_intervals =
        is_warped && __builtin_memcmp(from, from + stride, count * sizeof(T));
    if (is_warped) lower.locate(from, padded, observation.n_pieces, parameters + kLevels);
    if (has_intervals)
      upper.locate(from + stride, padded, observation.n_pieces, parameters + kLevels);
    for (Index i = 0, row = first; i < count; i += kLanes<T>, row += kLanes<T>) {
      const V mean = load(all_outputs + observation.first_output * stride + row);
      const V output = varies ? load(all_outputs + observation.noise_output * stride + row) : V{};
      const V free = exponential(T(2) * (output + log_noise));
      if (is_warped) {
        const Split<V> low = split_at(load(lower.values + i) - mean, free, least, parameters);
        const Split<V> high =
            has_intervals ? split_at(load(upper.values + i) - mean, free, least, parameters) : low;
        store_score(low, high, has_intervals ? load(from + 2 * stride + i) : V{}, lines + row,
                    stride);
        continue;
      }
      const V inverse = T(1) / square_root(free + least), score = (load(from + i) - mean) * inverse;
      store(lines + kScore * stride + row, score);
      store(lines + kByLower * stride + row, inverse);
      store(lines + kByLogScale * stride + row, -score * free * inverse * inverse);
    }
  }
}

template <class T>
void pull_scores(const Observation& observation, const T* parameters, const Tile<T>& tile,
                 const T* lines, const T* pulls, T* all_outputs, T* gradient) {
  using V = Vec<T>;
  const Index stride = tile.stride;
  const bool is_warped = observation.likelihood == Likelihood::learned;
  const auto add = [&](Index output, Index row, V amount) {
    T* at = all_outputs + output * stride + row;
    store(at, load(at) + amount);
  };
  V by_noise = {}, by_chance = {}, by_mean = {}, by_variance = {};
  Places<T> lower, upper;
  for (Index first = 0; first < tile.n_rows; first += lower.kCount) {
    const Index count = tile.n_rows - first < lower.kCount ? tile.n_rows - first : lower.kCount;
    const T* from = tile.targets + first;
    const bool has_intervals =
        is_warped && __builtin_memcmp(from, from + stride, count * sizeof(T));
    if (is_warped) lower.locate(from, count, observation.n_pieces, parameters + kLevels);
    if (has_intervals)
      upper.locate(from + stride, count, observation.n_pieces, parameters + kLevels);
    for (Index i = 0, row = first; i < count; i += kLanes<T>, row += kLanes<T>) {
      const auto by = [&](Index line) {
        return load(pulls + row) * load(lines + line * stride + row);
      };
      const V by_lower = by(kByLower), by_upper = has_intervals ? by(kByUpper) : V{};
      store(lower.values + i, by_lower), store(upper.values + i, by_upper);
      add(observation.first_output, row, -(by_lower + by_upper));
      if (observation.noise_output != kAbsent) add(observation.noise_output, row, by(kByLogScale));
      by_noise += by(kByLogScale);
      if (!is_warped) continue;
      by_chance += by(kByChance), by_mean += by(kByShockMean), by_variance += by(kByShockVariance);
    }
    for (Index i = 0; is_warped && i < count; ++i) lower.pull_at(i, gradient + kLevels);
    for (Index i = 0; has_intervals && i < count; ++i) upper.pull_at(i, gradient + kLevels);
  }
  if (observation.learns_noise) gradient[kLogNoise] += sum_lanes(by_noise);
  if (!is_warped) return;
  gradient[kShockChance] += sum_lanes(by_chance), gradient[kShockMean] += sum_lanes(by_mean);
  gradient[kShockVariance] += sum_lanes(by_variance);
}

}  // namespace
}  // namespace bayesnet
