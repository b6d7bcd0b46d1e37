// Operations on whole parameter vectors, for the integrators.
#pragma once

#include "functions.hpp"

namespace bayesnet {
namespace {

template <class T>
double dot(Index size, const T* x, const T* y) {
  // Short runs in the working precision, added up in float64: energies are differences of these.
  constexpr Index kRun = 128 * kLanes<T>, kStep = 4 * kLanes<T>;
  double total = 0;
  Index i = 0;
  while (i + kStep <= size) {
    Vec<T> sums[4] = {};
    for (const Index end = i + kRun < size ? i + kRun : size; i + kStep <= end; i += kStep) {
      BAYESNET_UNROLL
      for (int v = 0; v < 4; ++v) {
        sums[v] += load(x + i + v * kLanes<T>) * load(y + i + v * kLanes<T>);
      }
    }
    total += sum_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  Vec<T> rest = {};
  for (; i + kLanes<T> <= size; i += kLanes<T>) rest += load(x + i) * load(y + i);
  T tail = sum_lanes(rest);
  for (; i < size; ++i) tail += x[i] * y[i];
  return total + tail;
}

template <class T>
void combine(Index size, T a, const T* x, T b, const T* y, T* out) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) out[i] = a * x[i] + b * y[i];
}

template <class T>
void multiply(Index size, const T* x, const T* y, T* out) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) out[i] = x[i] * y[i];
}

// The parts of a leapfrog step before and after the gradient, under a diagonal metric. Each is one
// pass, as a network's vectors overflow the nearest cache.
template <class T>
void kick_and_drift(Index size, T step_size, const T* scale, const T* force, T* momentum,
                    T* position) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) {
    momentum[i] += step_size / 2 * force[i];
    position[i] += step_size * (scale[i] * momentum[i]);
  }
}

template <class T>
void whiten_and_kick(Index size, T step_size, const T* scale, const T* gradient, T* force,
                     T* momentum) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) {
    force[i] = scale[i] * gradient[i];
    momentum[i] += step_size / 2 * force[i];
  }
}

// Rows this short would spend most of their time in calls of memcpy.
template <class T>
void copy_rows(Index n_rows, Index n_columns, const T* in, Index in_stride, T* out,
               Index out_stride) {
  for (Index row = 0; row < n_rows; ++row, in += in_stride, out += out_stride) {
    if (n_columns == 1) {
      *out = *in;
      continue;
    }
    for (Index j = 0; j < n_columns; j += kLanes<T>)
      store_some(out + j, load_some(in + j, n_columns - j), n_columns - j);
  }
}

// Betancourt (2017), A.4.2, over the union and over each span extended one state into the other.
template <class T>
bool join(Index size, const Span<T>& earlier, const Span<T>& later) {
  const Span<T> a = earlier, b = later;
  Vec<T> products[6] = {};
  const auto accumulate = [&](Index i, Index count) {
    const auto at = [=](const T* values) { return load_some(values + i, count); };
    const Vec<T> whole = at(a.sum) + at(b.sum);
    const Vec<T> ahead = at(a.sum) + at(b.first), behind = at(b.sum) + at(a.last);
    products[0] += whole * at(a.first);
    products[1] += whole * at(b.last);
    products[2] += ahead * at(a.first);
    products[3] += ahead * at(b.first);
    products[4] += behind * at(a.last);
    products[5] += behind * at(b.last);
    store_some(a.sum + i, whole, count);
  };
  Index i = 0;
  for (; i + kLanes<T> <= size; i += kLanes<T>) accumulate(i, kLanes<T>);
  if (i < size) accumulate(i, size - i);
  bool passes = true;
  for (const Vec<T>& product : products) passes &= sum_lanes(product) > 0;
  return passes;
}

// One xoshiro128++ generator (Blackman and Vigna 2021) in each lane.
BAYESNET_INLINE Bits<float> next_bits(Bits<float> (&words)[4]) {
  const auto rotate = [](Bits<float> x, int by) { return (x << by) | (x >> (32 - by)); };
  const Bits<float> result = rotate(words[0] + words[3], 7) + words[0], shifted = words[1] << 9;
  words[2] ^= words[0];
  words[3] ^= words[1];
  words[1] ^= words[2];
  words[0] ^= words[3];
  words[2] ^= shifted;
  words[3] = rotate(words[3], 11);
  return result;
}

// Box-Muller in float32, which cuts the tails at 6.6 standard deviations. So exact samplers use
// it only if they work in float32, whose rounding matters far more than those tails.
template <class T>
void fill_normal(NoiseState& state, Index size, T* out) {
  using V = Vec<float>;
  constexpr int lanes = kLanes<float>;
  Bits<float> words[4];
  for (int i = 0; i < 4; ++i) words[i] = load(state.words[i]);
  const auto uniform = [](Bits<float> bits) {
    return (__builtin_convertvector((Vec<std::int32_t>)(bits >> 1), V) + 0.5f) * 0x1p-31f;
  };
  for (Index start = 0; start < size; start += 2 * lanes) {
    V radius = absolute(2.0f * logarithm(uniform(next_bits(words))));
    for (int lane = 0; lane < lanes; ++lane) radius[lane] = __builtin_sqrtf(radius[lane]);
    // Half a circle from the high bits; the lowest bit mirrors it.
    const Bits<float> bits = next_bits(words);
    const V angle = (uniform(bits) - 0.5f) * float(kPi), square = -angle * angle;
    const V mirrored = (V)((Bits<float>)radius ^ (bits << 31));
    float pair[2 * lanes];
    store(pair, mirrored * factorial_series<0, 12, 2>(square));
    store(pair + lanes, radius * angle * factorial_series<1, 11, 2>(square));
    if (start + 2 * lanes <= size) {
      for (int i = 0; i < 2 * lanes; ++i) out[start + i] = pair[i];
    } else {
      for (Index i = start; i < size; ++i) out[i] = pair[i - start];
    }
  }
  for (int i = 0; i < 4; ++i) store(state.words[i], words[i]);
}

template <class T>
void friction_step(Index size, T friction, const T* rate, const T* noise_scale, const T* noise,
                   const T* gradient, T* velocity, T* squares) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) {
    velocity[i] = (1 - friction) * velocity[i] + rate[i] * gradient[i] + noise_scale[i] * noise[i];
    squares[i] += gradient[i] * gradient[i];
  }
}

template <class T>
void adam_step(Index size, const AdamStep<T>& settings, const T* noise, const T* gradient,
               T* position, T* means, T* squares) {
  const AdamStep<T> step = settings;
  const auto root = [](T x) {
    if constexpr (sizeof(T) == 4)
      return __builtin_sqrtf(x);
    else
      return __builtin_sqrt(x);
  };
#pragma omp simd
  for (Index i = 0; i < size; ++i) {
    const T slope = step.share * gradient[i] + (step.share - 1) * position[i];
    means[i] += step.mean_gain * (slope - means[i]);
    squares[i] += step.square_gain * (slope * slope - squares[i]);
    // The second bounds the step when a rare gradient meets an average that has stopped following.
    const T sudden = T(0.05) * means[i] * means[i];
    const T rate = step.rate / (root(squares[i] > sudden ? squares[i] : sudden) + 1);
    position[i] += rate * means[i] + root(2 * rate) * noise[i];
  }
}

}  // namespace
}  // namespace bayesnet
