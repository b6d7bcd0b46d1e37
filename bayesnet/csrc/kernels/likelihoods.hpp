// Log likelihoods of a tile, less their constant terms. Each replaces the network's outputs with
// the derivatives of the weighted log likelihood.
#pragma once

#include "censored.hpp"
#include "functions.hpp"
#include "warped.hpp"

namespace bayesnet {
namespace {

template <class T>
struct Outcomes {
  T* outputs;
  const T *targets, *weights;
  Index n_rows, stride;
};

// `term(output, target, slope)` returns the log likelihood and sets its derivative.
template <class T, class Term>
double sum_terms(const Outcomes<T>& rows, Term term) {
  Vec<T> total = {};
  for (Index row = 0; row < rows.n_rows; row += kLanes<T>) {
    const Vec<T> weight = load(rows.weights + row);
    Vec<T> slope = {};
    total += weight * term(load(rows.outputs + row), load(rows.targets + row), slope);
    store(rows.outputs + row, weight * slope);
  }
  return sum_lanes(total);
}

template <class T>
double softmax_terms(const Outcomes<T> rows, Index n_classes) {
  Vec<T> total = {};
  for (Index row = 0; row < rows.n_rows; row += kLanes<T>) {
    T* logits = rows.outputs + row;
    const Vec<T> label = load(rows.targets + row), weight = load(rows.weights + row);
    Vec<T> largest = load(logits), chosen = {}, normalizer = {};
    for (Index k = 1; k < n_classes; ++k)
      largest = at_least(largest, load(logits + k * rows.stride));
    for (Index k = 0; k < n_classes; ++k) {
      const Vec<T> shifted = load(logits + k * rows.stride) - largest, odds = exponential(shifted);
      chosen = label == T(k) ? shifted : chosen;
      normalizer += odds;
      store(logits + k * rows.stride, odds);
    }
    total += weight * (chosen - logarithm(normalizer));
    const Vec<T> share = weight / normalizer;
    for (Index k = 0; k < n_classes; ++k) {
      T* odds = logits + k * rows.stride;
      store(odds, (label == T(k) ? weight : Vec<T>{}) - share * load(odds));
    }
  }
  return sum_lanes(total);
}

inline double log_normal_distribution(double x, double& slope) {
  const double log_density = -0.5 * x * x - kLogRootTwoPi;
  if (x > -30) {
    const double value = __builtin_log(0.5 * __builtin_erfc(-kRootHalf * x));
    slope = __builtin_exp(log_density - value);
    return value;
  }
  // Before erfc underflows, turn to the asymptotic series of Mills' ratio.
  const double s = 1 / (x * x);
  slope = -x / (1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s))));
  return log_density - __builtin_log(slope);
}

// The log noise scale, and the derivative in it.
struct NoiseTerms {
  double log_scale, scale_slope = 0;
};

// The Gaussian or Student-t kernel of a residual. `slope` is its derivative in the mean.
template <class V>
BAYESNET_INLINE V residual_term(const Observation& observation, V residual, V precision, V& slope) {
  using T = Scalar<V>;
  const V square = residual * residual * precision;
  slope = residual * precision;
  if (observation.likelihood != Likelihood::student_t) return T(-0.5) * square;
  const T freedom = T(observation.degrees_of_freedom);
  slope *= (freedom + 1) / (freedom + square);
  return T(-0.5) * (freedom + 1) * logarithm(T(1) + square / freedom);
}

// Under a hurdle, the target of a row whose y is zero is minus infinity.
template <class V>
BAYESNET_INLINE auto is_amount(V target) {
  return target != -Scalar<V>(__builtin_inf());
}

template <class T>
double constant_noise_terms(const Outcomes<T>& rows, const Observation& observation,
                            NoiseTerms& noise) {
  using V = Vec<T>;
  const V precision = splat(T(__builtin_exp(-2 * noise.log_scale)));
  V count = {}, strain = {};
  const T* weights = rows.weights;
  const double total = sum_terms(rows, [&](V mean, V target, V& slope) {
    const V residual = is_amount(target) ? target - mean : V{};
    const V value = residual_term(observation, residual, precision, slope);
    count += is_amount(target) ? load(weights) : V{};
    strain += load(weights) * slope * residual;
    weights += kLanes<T>;
    return value;
  });
  noise.scale_slope += sum_lanes(strain - count);
  return total - sum_lanes(count) * noise.log_scale;
}

// `log_scales` is the line of the output that the noise follows.
template <class T>
double varying_noise_terms(const Outcomes<T>& rows, T* log_scales, const Observation& observation,
                           NoiseTerms& noise) {
  using V = Vec<T>;
  const T least = T(observation.least_noise * observation.least_noise);
  V scale_slope = {};
  const T* weights = rows.weights;
  const double total = sum_terms(rows, [&](V mean, V target, V& slope) {
    const V variance = exponential(T(2) * (load(log_scales) + T(noise.log_scale)));
    const V precision = T(1) / (variance + least),
            residual = is_amount(target) ? target - mean : V{};
    const V value = residual_term(observation, residual, precision, slope);
    const V weight = is_amount(target) ? load(weights) : V{};
    const V pull = weight * (slope * residual - T(1)) * (variance * precision);
    scale_slope += pull;
    store(log_scales, pull);
    weights += kLanes<T>, log_scales += kLanes<T>;
    return is_amount(target) ? value - T(0.5) * logarithm(variance + least) : V{};
  });
  noise.scale_slope += sum_lanes(scale_slope);
  return total;
}

template <class V>
BAYESNET_INLINE V logit_term(V logit, V label, V& slope) {
  const V sign = label + label - Scalar<V>(1), value = -softplus(-sign * logit, slope);
  slope *= sign;
  return value;
}

// The variance is mean + mean^2 / shape, where the shape is the noise scale to the power of -2.
// Terms are measured from the model whose mean is the count, so that no large numbers cancel.
// An exposure multiplies the count, the mean and the shape, and divides the term.
template <bool OfRates, class T>
double negative_binomial_terms(const Outcomes<T>& rows, NoiseTerms& noise) {
  using V = Vec<T>;
  const V unit_shape = exponential(splat(T(-2 * noise.log_scale)));
  V shape = unit_shape, share = splat(T(1)), shape_slope = {}, own_slope, joint_slope;
  V own_error = stirling_error(shape, own_slope);
  const T* weights = rows.weights;
  const double total = sum_terms(rows, [&](V log_mean, V count, V& slope) {
    if constexpr (OfRates) {
      const V given = load(rows.targets + rows.stride + (weights - rows.weights));
      const V exposure = given > T(0) ? given : splat(T(1));
      log_mean += logarithm(exposure), count *= exposure, share = T(1) / exposure;
      shape = unit_shape * exposure;
      own_error = stirling_error(shape, own_slope);
    }
    const V reference = count > T(0) ? count : splat(T(1)), sum = count + shape;
    const V excess = log_mean - logarithm(reference), mean = reference * exponential(excess);
    // The deviance is symmetric in the count and the shape; it is most precise from the smaller.
    const auto mirrored = count > shape;
    const V smaller = mirrored ? shape : count, power = mirrored ? -excess : excess;
    const V growth =
        log_one_plus((count > T(0) ? smaller * exponential_less_one(power) : mean) / sum);
    const V saturated =
        stirling_error(sum, joint_slope) - own_error - T(0.5) * log_one_plus(count / shape);
    slope = (count - mean) * (shape / (mean + shape));
    const V log_ratio = mirrored ? growth + excess : growth;  // of mean + shape to count + shape
    shape_slope += (OfRates ? share * load(weights) : load(weights)) *
                   (T(0.5) * count / sum + shape * (joint_slope - own_slope - log_ratio) - slope);
    weights += kLanes<T>;
    const V value = saturated + smaller * power - sum * growth;
    if constexpr (OfRates) slope *= share;
    return OfRates ? share * value : value;
  });
  noise.scale_slope -= 2 * sum_lanes(shape_slope);
  return total;
}

template <class T>
double log_likelihood(const Observation& observation, const T* parameters, const Tile<T>& tile,
                      T* all_outputs, T* gradient) {
  using V = Vec<T>;
  T* const outputs = all_outputs + observation.first_output * tile.stride;
  T* const log_scales = observation.noise_output == kAbsent
                            ? nullptr
                            : all_outputs + observation.noise_output * tile.stride;
  if (observation.is_censored) {
    return censored_terms(observation, parameters, tile, outputs, log_scales, gradient);
  }
  const Outcomes<T> rows{outputs, tile.targets, tile.row_weights, tile.n_rows, tile.stride};
  NoiseTerms noise{observation.log_noise + (observation.learns_noise ? parameters[0] : 0)};
  const auto with_noise_slope = [&](double sum) {
    if (observation.learns_noise) gradient[0] += T(noise.scale_slope);
    return sum;
  };
  double total = 0;
  switch (observation.likelihood) {
    case Likelihood::softmax:
      return softmax_terms(rows, observation.n_outputs);
    case Likelihood::logit:
      return sum_terms(rows,
                       [](V logit, V label, V& slope) { return logit_term(logit, label, slope); });
    case Likelihood::probit:
      return sum_terms(rows, [](V output, V label, V& slope) {
        for (int lane = 0; lane < kLanes<T>; ++lane) {
          const double sign = 2 * label[lane] - 1;
          double hazard;
          output[lane] = T(log_normal_distribution(sign * output[lane], hazard));
          slope[lane] = T(sign * hazard);
        }
        return output;
      });
    case Likelihood::poisson:
      // Measured from the saturated model, so that large counts do not swamp float32 sums.
      return sum_terms(rows, [](V log_rate, V count, V& slope) {
        const V reference = count > T(0) ? count : splat(T(1));
        const V excess = log_rate - logarithm(reference);
        slope = count - reference * exponential(excess);
        return count * excess + slope;
      });
    case Likelihood::negative_binomial:
      return with_noise_slope(observation.of_rates ? negative_binomial_terms<true>(rows, noise)
                                                   : negative_binomial_terms<false>(rows, noise));
    case Likelihood::learned:
      return warped_terms(observation, parameters, tile, outputs, log_scales, gradient);
    case Likelihood::hurdle: {
      Outcomes<T> chances = rows;
      chances.outputs += rows.stride;
      total = sum_terms(chances, [](V logit, V target, V& slope) {
        return logit_term(logit, is_amount(target) ? splat(T(1)) : V{}, slope);
      });
      [[fallthrough]];
    }
    case Likelihood::gaussian:
    case Likelihood::student_t:
    case Likelihood::lognormal:
      total += log_scales ? varying_noise_terms(rows, log_scales, observation, noise)
                          : constant_noise_terms(rows, observation, noise);
      return with_noise_slope(total);
  }
  __builtin_unreachable();  // With no default case, the compiler reports one that is left out.
}

}  // namespace
}  // namespace bayesnet
