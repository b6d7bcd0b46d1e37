// Elementary functions of vectors, accurate to a few units in the last place.
#pragma once

#include "simd.hpp"

namespace bayesnet {
namespace {

constexpr double kLog2 = 0.6931471805599453094;
constexpr double kLogRootTwoPi = 0.9189385332046727418;
constexpr double kRootHalf = 0.7071067811865475244;
constexpr double kPi = 3.1415926535897932385;

template <class T>
struct Format {
  static constexpr bool single = sizeof(T) == 4;
  static constexpr int mantissa_bits = single ? 23 : 52;
  static constexpr int exponent_bias = single ? 127 : 1023;
  static constexpr T largest_exponent = single ? 87 : 708;
  // Adding this rounds to an integer and leaves that integer in the low bits.
  static constexpr T rounder = T(3ull << (mantissa_bits - 1));
};

constexpr double inverse_factorial(int n) { return n < 2 ? 1 : inverse_factorial(n - 1) / n; }

// The sum over k of x^k / (First + k Step)!, up to the term with Last.
template <int First, int Last, int Step = 1, class V>
BAYESNET_INLINE V factorial_series(V x) {
  constexpr auto coefficient = Scalar<V>(inverse_factorial(First));
  if constexpr (First >= Last) {
    return splat(coefficient);
  } else {
    return factorial_series<First + Step, Last, Step>(x) * x + coefficient;
  }
}

// Saturates at the largest and smallest normal results.
template <class V>
BAYESNET_INLINE V exponential(V x) {
  using T = Scalar<V>;
  using F = Format<T>;
  x = at_most(at_least(x, splat(-F::largest_exponent)), splat(F::largest_exponent));
  const V shifted = x * T(1 / kLog2) + F::rounder;
  const V power = shifted - F::rounder;
  // The leading part of log 2 is short enough for its product with `power` to be exact.
  constexpr T leading = T(0.693359375), trailing = T(-2.1219444005469058277e-4);
  const V rest = (x - power * leading) - power * trailing;
  const V two_to_power = (V)(((Bits<T>)shifted + F::exponent_bias) << F::mantissa_bits);
  return factorial_series<0, (F::single ? 6 : 13)>(rest) * two_to_power;
}

// For positive, normal x. An infinity or NaN gives NaN.
template <class V>
BAYESNET_INLINE V logarithm(V x) {
  using T = Scalar<V>;
  using F = Format<T>;
  using B = Bits<T>;
  // Split x into 2^power times a mantissa between sqrt(1/2) and sqrt(2).
  const B one = (B)splat(T(1));
  const B biased = ((B)x + (one - (B)splat(T(kRootHalf)))) >> F::mantissa_bits;
  const V mantissa = (V)((B)x - (biased << F::mantissa_bits) + one);
  const V power = (V)(biased + (B)splat(F::rounder)) - (F::rounder + F::exponent_bias);
  // log m = 2 artanh((m - 1) / (m + 1))
  const V ratio = (mantissa - T(1)) / (mantissa + T(1)), square = ratio * ratio;
  V series = {};
  BAYESNET_UNROLL
  for (int order = F::single ? 9 : 21; order > 0; order -= 2) {
    series = series * square + T(2) / T(order);
  }
  return power * T(kLog2) + series * ratio + x * T(0);
}

template <class V>
BAYESNET_INLINE V logistic(V x) {
  return Scalar<V>(1) / (Scalar<V>(1) + exponential(-x));
}

// Returns log(1 + e^x), and sets `slope` to its derivative.
template <class V>
BAYESNET_INLINE V softplus(V x, V& slope) {
  using T = Scalar<V>;
  const V small = exponential(-absolute(x));
  slope = (x < T(0) ? small : splat(T(1))) / (T(1) + small);
  return at_least(x, V{}) + logarithm(T(1) + small);
}

BAYESNET_INLINE Vec<double> hyperbolic_tangent(Vec<double> x) {
  return 1.0 - 2.0 / (1.0 + exponential(x + x));
}

BAYESNET_INLINE Vec<float> hyperbolic_tangent(Vec<float> x) {
  // A minimax fit of x P(x^2) / Q(x^2) on [-9, 9]; beyond that tanh rounds to one.
  x = at_most(at_least(x, splat(-9.0f)), splat(9.0f));
  const Vec<float> s = x * x;
  const Vec<float> above =
      (((1.34198250e-08f * s + 2.06612647e-05f) * s + 3.49899620e-03f) * s + 1.33839804e-01f) * s +
      1.0f;
  const Vec<float> below =
      (((7.80473060e-07f * s + 3.29103858e-04f) * s + 2.58902068e-02f) * s + 4.67173019e-01f) * s +
      1.0f;
  return x * above / below;
}

// Returns the standard normal distribution function, and sets `density` to its derivative.
template <class V>
BAYESNET_INLINE V normal_distribution(V x, V& density) {
  using T = Scalar<V>;
  density = exponential(T(-0.5) * x * x - T(kLogRootTwoPi));
  if constexpr (Format<T>::single) {
    // Abramowitz and Stegun 26.2.17; the absolute error is below 7.5e-8.
    const V t = 1.0f / (1.0f + 0.2316419f * absolute(x));
    const V series =
        (((1.330274429f * t - 1.821255978f) * t + 1.781477937f) * t - 0.356563782f) * t +
        0.319381530f;
    const V tail = density * t * series;
    return x < 0.0f ? tail : 1.0f - tail;
  } else {
    for (int lane = 0; lane < kLanes<T>; ++lane) {
      x[lane] = 0.5 * __builtin_erfc(-kRootHalf * x[lane]);
    }
    return x;
  }
}

}  // namespace
}  // namespace bayesnet
