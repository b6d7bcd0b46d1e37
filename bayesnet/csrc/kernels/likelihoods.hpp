// Log likelihoods of a tile, less their constant terms. Each replaces the network's outputs with
// the derivatives of the weighted log likelihood.
#pragma once

#include "functions.hpp"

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

// Gaussian and Student-t terms; adds the derivative in the log noise scale to `noise_slope`.
template <class T>
double residual_terms(const Outcomes<T>& rows, const Observation& observation, double log_noise,
                      double& noise_slope) {
  using V = Vec<T>;
  const T precision = T(__builtin_exp(-2 * log_noise)), freedom = T(observation.degrees_of_freedom);
  V count = {}, strain = {};
  const T* weights = rows.weights;
  const double total = sum_terms(rows, [&](V mean, V target, V& slope) {
    const V residual = target - mean, square = residual * residual * precision;
    V value = T(-0.5) * square;
    slope = residual * precision;
    if (observation.likelihood == Likelihood::student_t) {
      value = T(-0.5) * (freedom + 1) * logarithm(T(1) + square / freedom);
      slope *= (freedom + 1) / (freedom + square);
    }
    count += load(weights);
    strain += load(weights) * slope * residual;
    weights += kLanes<T>;
    return value;
  });
  noise_slope += sum_lanes(strain - count);
  return total - sum_lanes(count) * log_noise;
}

template <class T>
double likelihood_terms(const Outcomes<T>& rows, Index n_outputs, const Observation& observation,
                        double log_noise, double& noise_slope) {
  using V = Vec<T>;
  switch (observation.likelihood) {
    case Likelihood::softmax:
      return softmax_terms(rows, n_outputs);
    case Likelihood::logit:
      return sum_terms(rows, [](V logit, V label, V& slope) {
        const V sign = label + label - T(1), value = -softplus(-sign * logit, slope);
        slope *= sign;
        return value;
      });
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
    default:
      return residual_terms(rows, observation, log_noise, noise_slope);
  }
}

}  // namespace
}  // namespace bayesnet
