// The terms of a censored y, which is known only to lie in an interval, or was seen only because
// it lay beyond its entry.
#pragma once

#include "warped.hpp"

namespace bayesnet {
namespace {

// As `warped_terms`, for normal noise and no warp. Equal ends are an exact value.
template <class T>
double interval_terms(const Observation& observation, const T* parameters, const Tile<T>& tile,
                      T* outputs, T* log_scales, T* gradient) {
  using V = Vec<T>;
  const T log_noise = T(observation.log_noise) + (observation.learns_noise ? parameters[0] : 0);
  const T least = log_scales ? T(observation.least_noise * observation.least_noise) : 0;
  V total = {}, by_noise = {};
  for (Index row = 0; row < tile.n_rows; row += kLanes<T>) {
    const V lower = load(tile.targets + row), upper = load(tile.targets + tile.stride + row);
    const V mean = load(outputs + row), weight = load(tile.row_weights + row);
    const V free = exponential(T(2) * ((log_scales ? load(log_scales + row) : V{}) + log_noise));
    const Mass<V> mass =
        normal_mass(lower - mean, upper - mean, free + least, lower == upper ? splat(T(1)) : V{});
    total += weight * (mass.exponent + logarithm(mass.value));
    const V share = weight / mass.value, pull = share * mass.by_log_scale * (free / (free + least));
    store(outputs + row, -share * (mass.by_lower + mass.by_upper));
    if (log_scales) store(log_scales + row, pull);
    by_noise += pull;
  }
  if (observation.learns_noise) gradient[0] += sum_lanes(by_noise);
  return sum_lanes(total);
}

// With an entry, a row's likelihood is divided by the chance of its second interval, and multiplied
// by that of its third. `Quantities.targets` says what those are.
template <class T>
double censored_terms(const Observation& observation, const T* parameters, const Tile<T>& tile,
                      T* outputs, T* log_scales, T* gradient) {
  const auto terms =
      observation.likelihood == Likelihood::learned ? warped_terms<T> : interval_terms<T>;
  if (!observation.has_entry) {
    return terms(observation, parameters, tile, outputs, log_scales, gradient);
  }
  alignas(kAlignment) T opposites[kLongestTile], means[2][kLongestTile], scales[2][kLongestTile];
  for (Index row = 0; row < tile.n_rows; row += kLanes<T>) {
    store(opposites + row, -load(tile.row_weights + row));
    for (Index copy = 0; copy < 2; ++copy) {
      store(means[copy] + row, load(outputs + row));
      if (log_scales) store(scales[copy] + row, load(log_scales + row));
    }
  }
  double total = terms(observation, parameters, tile, outputs, log_scales, gradient);
  for (Index copy = 0; copy < 2; ++copy) {
    Tile<T> other = tile;
    other.targets += 2 * (copy + 1) * tile.stride;
    if (copy == 0) other.row_weights = opposites;
    T* const own_scales = log_scales ? scales[copy] : nullptr;
    total += terms(observation, parameters, other, means[copy], own_scales, gradient);
    for (Index row = 0; row < tile.n_rows; row += kLanes<T>) {
      store(outputs + row, load(outputs + row) + load(means[copy] + row));
      if (log_scales) store(log_scales + row, load(log_scales + row) + load(own_scales + row));
    }
  }
  return total;
}

}  // namespace
}  // namespace bayesnet
