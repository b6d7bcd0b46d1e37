// The map from a sampler's position to weights, and the log prior with its gradient.
//
// Positions, values, pulls and gradients share one layout: weights, then hyperparameters. The pull
// on a hyperparameter is the derivative of the log density in the logarithm of its multiplier.
#pragma once

#include "products.hpp"
#include "vectors.hpp"

namespace bayesnet {
namespace {

// The derivative of the log multiplier in the sampled coordinate, where it is constant.
inline double power_of(const Hyperparameters& factor) {
  if (factor.family == Hyperprior::log_normal) return factor.first;
  return factor.family == Hyperprior::inverse_gamma ? 0.5 : 1.0;
}

bool is_bounded(const Hyperparameters& factor) { return factor.floor > 0 || factor.limit > 0; }

// The share of a squared multiplier's limit that it has reached.
double share_of_limit(const Hyperparameters& factor, double square) {
  return factor.limit > 0 ? square / (factor.limit * factor.limit) : 0;
}

// See `Hyperprior` in bayesnet/_model/layout.py.
double bounded(const Hyperparameters& factor, double free) {
  const double excess = free * free / (1 + share_of_limit(factor, free * free));
  return __builtin_sqrt(factor.floor * factor.floor + excess);
}

// The slope of the logarithm of a `bounded` value in that of the free one.
double elasticity(const Hyperparameters& factor, double value) {
  if (value == 0) return 1;
  const double excess = value * value - factor.floor * factor.floor;
  return excess / (value * value) * (1 - share_of_limit(factor, excess));
}

template <class T>
void fill_multipliers(const Hyperparameters& factor, const T* position, T* values) {
  const T power = T(power_of(factor));
  for (Index i = factor.offset, end = i + factor.size; i < end; i += kLanes<T>) {
    const Vec<T> x = load_some(position + i, end - i);
    Vec<T> value = exponential(power * x);
    if (factor.family == Hyperprior::indicator) value = x >= T(1) ? splat(T(1)) : Vec<T>{};
    if (factor.family == Hyperprior::damped_square) {
      const Vec<T> square = (T(1) + x) * (T(1) + x);
      value = T(factor.first) * square * exponential(T(-0.5) * logarithm(T(1) + square));
    }
    store_some(values + i, value, end - i);
  }
  if (is_bounded(factor)) values[factor.offset] = T(bounded(factor, values[factor.offset]));
}

template <class T>
void fill_scales(const Block& block, const T* values, T* scales) {
  const Index size = block.rows * block.columns, columns = block.columns;
  const T shared = T(block.scale) * (block.layer == kAbsent ? 1 : values[block.layer]);
  if (block.input == kAbsent && block.gate == kAbsent && block.unit == kAbsent) {
    for (Index i = 0; i < size; ++i) scales[i] = shared;
  } else {
    for (Index row = 0; row < block.rows; ++row) {
      T scale = shared, *line = scales + row * columns;
      if (block.input != kAbsent) scale *= values[block.input + block.groups[row]];
      if (block.gate != kAbsent) scale *= values[block.gate + block.groups[row]];
      for (Index j = 0; j < columns; ++j) line[j] = scale;
      if (block.unit != kAbsent) multiply(columns, line, values + block.unit, line);
    }
  }
  if (block.local != kAbsent) multiply(size, scales, values + block.local, scales);
  if (block.slab != kAbsent) {
    // Piironen and Vehtari (2017), (2.8), in a form that survives a huge or tiny scale.
    const T precision = 1 / (values[block.slab] * values[block.slab]);
    for (Index i = 0; i < size; ++i) {
      const T total = 1 / (scales[i] * scales[i]) + precision;
      scales[i] = 1 / T(sizeof(T) == 4 ? __builtin_sqrtf(float(total)) : __builtin_sqrt(total));
    }
  }
}

// out += the block's directions times `in`, or with Back, their transpose times `in`.
template <bool Back, class T>
void add_mixed_rows(const Block& block, const T* in, T* out) {
  const Index columns = block.columns, *reached = block.reached;
  const Index n_in = Back ? block.n_reached : block.rows,
              n_out = Back ? block.rows : block.n_reached;
  const Index in_step = Back ? block.rows : 1, out_step = Back ? 1 : block.rows;
  const auto strip = [&](Index j, Index width) {
    in_blocks<8>(0, n_out, [&](Index first, auto count) {
      constexpr int kCount = count();
      Vec<T> sums[kCount] = {};
      Index targets[kCount];
      for (int i = 0; i < kCount; ++i) targets[i] = Back ? first + i : reached[first + i];
      for (Index k = 0; k < n_in; ++k) {
        const Index source = Back ? reached[k] : k;
        const Vec<T> row = load_some(in + source * columns + j, width);
        BAYESNET_UNROLL
        for (int i = 0; i < kCount; ++i) {
          sums[i] += T(block.directions[targets[i] * out_step + source * in_step]) * row;
        }
      }
      BAYESNET_UNROLL
      for (int i = 0; i < kCount; ++i) {
        T* at = out + targets[i] * columns + j;
        store_some(at, load_some(at, width) + sums[i], width);
      }
    });
  };
  for (Index j = 0; j < columns; j += kLanes<T>) strip(j, columns - j);
}

// See bayesnet/_model/monotone.py.
constexpr double kRectifierSlope = 2.5, kRectifierShift = -1.5;

// The weights of a block with signs, over their scales, and their slopes in the coordinates.
template <class T>
BAYESNET_INLINE Vec<T> signed_values(const float* signs, const T* position, Index count,
                                     Vec<T>& slope) {
  T converted[kLanes<T>] = {};
  for (Index lane = 0; lane < kLanes<T> && lane < count; ++lane) converted[lane] = signs[lane];
  const Vec<T> sign = load(converted), x = load_some(position, count);
  const Vec<T> rectified = softplus(T(kRectifierSlope) * x + T(kRectifierShift), slope);
  slope = sign == sign ? sign * T(kRectifierSlope) * slope : splat(T(1));
  return sign == sign ? sign * rectified : x;
}

template <class T>
void transform(const PriorView& prior, const T* position, T* values, T* scales) {
  for (Index i = 0; i < prior.n_hyperparameters; ++i) {
    fill_multipliers(prior.hyperparameters[i], position, values);
  }
  for (const Block* block = prior.blocks; block < prior.blocks + prior.n_blocks; ++block) {
    const Index at = block->offset, size = block->rows * block->columns;
    fill_scales(*block, values, scales + at);
    if (block->centered) {
      __builtin_memcpy(values + at, position + at, size * sizeof(T));
    } else if (block->signs) {
      for (Index i = 0; i < size; i += kLanes<T>) {
        Vec<T> slope;
        const Vec<T> value = signed_values(block->signs + i, position + at + i, size - i, slope);
        store_some(values + at + i, value * load_some(scales + at + i, size - i), size - i);
      }
    } else if (block->centering > 0) {
      for (Index i = at, end = at + size; i < end; i += kLanes<T>) {
        const Vec<T> scale = load_some(scales + i, end - i);
        const Vec<T> deviation = square_root(T(1) + T(block->centering) * scale * scale);
        store_some(values + i, load_some(position + i, end - i) * scale / deviation, end - i);
      }
    } else {
      multiply(size, position + at, scales + at, values + at);
    }
    if (block->directions) add_mixed_rows<false>(*block, values + at, values);
  }
}

// Leaves in `pull` the derivative in each weight's log scale.
template <class T>
double pull_weights(bool centered, Index size, const T* position, const T* scales, T* pull,
                    T* gradient) {
  if (!centered) {
#pragma omp simd
    for (Index i = 0; i < size; ++i) {
      const T slope = pull[i] * scales[i];
      gradient[i] = slope - position[i];
      pull[i] = slope * position[i];
    }
    return -0.5 * dot(size, position, position);
  }
  double total = 0;
  for (Index i = 0; i < size; i += kLanes<T>) {
    const Index count = size - i;
    const Vec<T> scale = load_some(scales + i, count, T(1));
    const Vec<T> standard = load_some(position + i, count) / scale;
    total -= sum_lanes(T(0.5) * standard * standard + logarithm(scale));
    store_some(gradient + i, load_some(pull + i, count) - standard / scale, count);
    store_some(pull + i, standard * standard - T(1), count);
  }
  return total;
}

// As `pull_weights`, for coordinates with a variance of 1 + centering * scale^2.
template <class T>
double pull_partly_centered(T centering, Index size, const T* position, const T* scales, T* pull,
                            T* gradient) {
  double total = 0;
  for (Index i = 0; i < size; i += kLanes<T>) {
    const Index count = size - i;
    const Vec<T> scale = load_some(scales + i, count), x = load_some(position + i, count);
    const Vec<T> variance = T(1) + centering * scale * scale, precision = T(1) / variance;
    const Vec<T> slope = load_some(pull + i, count) * scale * square_root(precision);
    const Vec<T> square = x * x * precision;
    total -= 0.5 * sum_lanes(square + logarithm(variance));
    store_some(gradient + i, slope - x * precision, count);
    store_some(pull + i, slope * x * precision + (square - T(1)) * (T(1) - precision), count);
  }
  return total;
}

// As `pull_weights`.
template <class T>
double pull_signed_weights(const float* signs, Index size, const T* position, const T* scales,
                           T* pull, T* gradient) {
  for (Index i = 0; i < size; i += kLanes<T>) {
    const Index count = size - i;
    Vec<T> slope;
    const Vec<T> value = signed_values(signs + i, position + i, count, slope);
    const Vec<T> scaled = load_some(pull + i, count) * load_some(scales + i, count);
    store_some(gradient + i, scaled * slope - load_some(position + i, count), count);
    store_some(pull + i, scaled * value, count);
  }
  return -0.5 * dot(size, position, position);
}

template <class T>
BAYESNET_INLINE T sum(Index size, const T* values) {
  Vec<T> lanes = {};
  Index i = 0;
  for (; i + kLanes<T> <= size; i += kLanes<T>) lanes += load(values + i);
  T total = sum_lanes(lanes);
  for (; i < size; ++i) total += values[i];
  return total;
}

// Passes the pull on each weight's log scale to the multipliers it is made of.
template <class T>
void pull_multipliers(const Block& block, const T* values, const T* scales, T* pull) {
  const Index size = block.rows * block.columns, columns = block.columns;
  T* of_block = pull + block.offset;
  if (block.slab != kAbsent) {
    const T inverse = 1 / values[block.slab];
    T total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < size; ++i) {
      const T ratio = scales[block.offset + i] * inverse, share = of_block[i] * ratio * ratio;
      total += share;
      of_block[i] -= share;
    }
    pull[block.slab] += total;
  }
  if (block.layer != kAbsent) pull[block.layer] += sum(size, of_block);
  if (block.local != kAbsent) __builtin_memcpy(pull + block.local, of_block, size * sizeof(T));
  for (Index row = 0; (block.input != kAbsent || block.gate != kAbsent) && row < block.rows;
       ++row) {
    const T total = sum(columns, of_block + row * columns);
    if (block.input != kAbsent) pull[block.input + block.groups[row]] += total;
    if (block.gate != kAbsent) pull[block.gate + block.groups[row]] += total;
  }
  for (Index row = 0; block.unit != kAbsent && row < block.rows; ++row) {
    combine(columns, T(1), pull + block.unit, T(1), of_block + row * columns, pull + block.unit);
  }
}

// An indicator is the whole part of a coordinate in [0, 2).
template <class T>
double pull_indicators(const Hyperparameters& factor, const T* position, T* gradient) {
  Index n_on = 0;
  bool inside = true;
  for (Index i = factor.offset; i < factor.offset + factor.size; ++i) {
    inside &= position[i] >= 0 && position[i] < 2;
    n_on += position[i] >= 1;
    gradient[i] = 0;
  }
  if (!inside) return -__builtin_inf();
  return n_on * __builtin_log(factor.first) + (factor.size - n_on) * __builtin_log1p(-factor.first);
}

// The densities are those of the sampled coordinates, so they include the Jacobian.
template <class T>
double pull_hyperparameters(const Hyperparameters& factor, const T* position, const T* pull,
                            T* gradient) {
  if (factor.family == Hyperprior::indicator) return pull_indicators(factor, position, gradient);
  const T power = T(power_of(factor)), first = T(factor.first), second = T(factor.second);
  const T log_scale = factor.family == Hyperprior::half_cauchy ? T(__builtin_log(factor.first)) : 0;
  double total = 0;
  for (Index i = factor.offset, end = i + factor.size; i < end; i += kLanes<T>) {
    const Vec<T> x = load_some(position + i, end - i);
    Vec<T> value = T(-0.5) * x * x, slope = -x, log_slope = splat(power);
    if (factor.family == Hyperprior::inverse_gamma) {
      const Vec<T> term = second * exponential(-x);
      value = -first * x - term;
      slope = term - first;
    } else if (factor.family == Hyperprior::half_cauchy) {
      value = x - softplus(T(2) * (x - log_scale), slope);
      slope = T(1) - T(2) * slope;
    } else if (factor.family == Hyperprior::damped_square) {
      const Vec<T> z = T(1) + x;
      value = T(-0.5) * z * z;
      slope = -z;
      log_slope = z == T(0) ? Vec<T>{} : T(2) / z - z / (T(1) + z * z);
    }
    for (Index lane = end - i; lane < kLanes<T>; ++lane) value[lane] = 0;
    total += sum_lanes(value);
    store_some(gradient + i, slope + log_slope * load_some(pull + i, end - i), end - i);
  }
  return total;
}

// The density of scales that share a spike, over that of independent ones. See `Hyperprior` in
// bayesnet/_model/layout.py.
template <class T>
double pull_spike(const PriorView& prior, const T* position, T* gradient) {
  const auto for_each_member = [&](auto visit) {
    for (Index i = 0; i < prior.n_hyperparameters; ++i) {
      const Hyperparameters& factor = prior.hyperparameters[i];
      if (factor.family != Hyperprior::damped_square || factor.second == 0) continue;
      const double excess_precision = 1 / (factor.second * factor.second) - 1;
      visit(factor, 1.0 + position[factor.offset], excess_precision);
    }
  };
  double log_odds = 0;
  for_each_member([&](const Hyperparameters& factor, double z, double excess_precision) {
    log_odds -= __builtin_log(factor.second) + 0.5 * excess_precision * z * z;
  });
  const double odds = __builtin_exp(log_odds);
  for_each_member([&](const Hyperparameters& factor, double z, double excess_precision) {
    gradient[factor.offset] -= T(odds / (1 + odds) * excess_precision * z);
  });
  return __builtin_log((1 + odds) / 2);
}

template <class T>
double pull_back(const PriorView& prior, const T* position, const T* values, const T* scales,
                 T* pull, T* gradient) {
  for (const Block* block = prior.blocks; block < prior.blocks + prior.n_blocks; ++block) {
    if (block->directions) add_mixed_rows<true>(*block, pull, pull + block->offset);
  }
  double total = 0;
  for (const Block* block = prior.blocks; block < prior.blocks + prior.n_blocks; ++block) {
    const Index at = block->offset, size = block->rows * block->columns;
    if (block->signs) {
      total += pull_signed_weights(block->signs, size, position + at, scales + at, pull + at,
                                   gradient + at);
    } else if (block->centering > 0 && !block->centered) {
      total += pull_partly_centered(T(block->centering), size, position + at, scales + at,
                                    pull + at, gradient + at);
    } else {
      total +=
          pull_weights(block->centered, size, position + at, scales + at, pull + at, gradient + at);
    }
    pull_multipliers(*block, values, scales, pull);
  }
  for (Index i = 0; i < prior.n_hyperparameters; ++i) {
    const Hyperparameters& factor = prior.hyperparameters[i];
    if (is_bounded(factor)) pull[factor.offset] *= T(elasticity(factor, values[factor.offset]));
    total += pull_hyperparameters(factor, position, pull, gradient);
  }
  return total + pull_spike(prior, position, gradient);
}

}  // namespace
}  // namespace bayesnet
