// The two matrix products of a tile, blocked so that their sums stay in registers.
#pragma once

#include "simd.hpp"

namespace bayesnet {
namespace {

// Blocks are kBlockSide by 4 sums: 12 of the 16 registers, or 20 where there are 32. Without a
// fused multiply-add, a product needs a register too, and Clang would spill one of 12 sums.
#if BAYESNET_VECTOR_BYTES == 64 || defined(__aarch64__)
constexpr int kBlockSide = 5;
#elif defined(__FMA__)
constexpr int kBlockSide = 3;
#else
constexpr int kBlockSide = 2;
#endif

template <int N>
using Constant = std::integral_constant<int, N>;

// Covers [start, end) with calls of body(position, Constant<size>), in the largest sizes that fit.
template <int Size, class Body>
BAYESNET_INLINE void in_blocks(Index start, Index end, const Body& body) {
  for (; start + Size <= end; start += Size) body(start, Constant<Size>{});
  if constexpr (Size > 1) in_blocks<(Size > 4 ? 4 : Size - 1)>(start, end, body);
}

// Output line j is biases[j] + the sum over i of weights[i in_step + j out_step] * input line i.
template <class T>
struct Mixture {
  const T *inputs, *weights, *biases;
  T* outputs;
  Index n_in, n_out, in_step, out_step, stride;
};

template <int Vectors, int Outputs, class T, class Finish>
BAYESNET_INLINE void mix_block(const Mixture<T>& job, Index row, Index output, Finish finish) {
  Vec<T> sums[Outputs][Vectors];
  BAYESNET_UNROLL
  for (int j = 0; j < Outputs; ++j) {
    const Vec<T> bias = splat(job.biases ? job.biases[output + j] : T(0));
    BAYESNET_UNROLL
    for (int v = 0; v < Vectors; ++v) sums[j][v] = bias;
  }
  const T* line = job.inputs + row;
  const T* weights = job.weights + output * job.out_step;
  Index remaining = job.n_in;
  do {
    Vec<T> values[Vectors];
    BAYESNET_UNROLL
    for (int v = 0; v < Vectors; ++v) values[v] = load(line + v * kLanes<T>);
    BAYESNET_UNROLL
    for (int j = 0; j < Outputs; ++j) {
      const Vec<T> weight = splat(weights[j * job.out_step]);
      BAYESNET_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[j][v] += weight * values[v];
#if defined(__clang__) && BAYESNET_VECTOR_BYTES == 32
      // All 16 registers are in use. Left alone, Clang fetches the next weight early, and spills.
      BAYESNET_UNROLL
      for (int v = 0; v < Vectors; ++v) asm volatile("" : "+x"(sums[j][v]) : : "memory");
#endif
    }
    line += job.stride;
    weights += job.in_step;
  } while (--remaining);
  BAYESNET_UNROLL
  for (int j = 0; j < Outputs; ++j) {
    T* destination = job.outputs + (output + j) * job.stride + row;
    BAYESNET_UNROLL
    for (int v = 0; v < Vectors; ++v, destination += kLanes<T>) {
      store(destination, finish(sums[j][v], load(destination)));
    }
  }
}

// Stores finish(sum, what the output held before).
template <class T, class Finish>
__attribute__((noinline, flatten)) void mix(const Mixture<T> job, Index n_vectors, Finish finish) {
  if (job.n_out == 1) {
    // A lone output needs a longer block to hide the latency of its additions.
    return in_blocks<8>(0, n_vectors, [&](Index vector, auto vectors) {
      mix_block<vectors(), 1>(job, vector * kLanes<T>, 0, finish);
    });
  }
  in_blocks<kBlockSide>(0, n_vectors, [&](Index vector, auto vectors) {
    in_blocks<4>(0, job.n_out, [&](Index output, auto outputs) {
      mix_block<decltype(vectors)::value, outputs()>(job, vector * kLanes<T>, output, finish);
    });
  });
}

template <int Lefts, int Rights, class T>
BAYESNET_INLINE void correlate_block(const T* left, const T* right, Index stride, Index n_vectors,
                                     T* totals, Index totals_stride) {
  Vec<T> sums[Lefts][Rights] = {};
  do {
    Vec<T> values[Lefts];
    BAYESNET_UNROLL
    for (int i = 0; i < Lefts; ++i) values[i] = load(left + i * stride);
    BAYESNET_UNROLL
    for (int j = 0; j < Rights; ++j) {
      Vec<T> other = load(right + j * stride);
#if defined(__AVX__) && !defined(BAYESNET_EMULATED)
      // Left alone, GCC loads `other` again for each product, and the loads become the limit.
      asm("" : "+v"(other));
#endif
      BAYESNET_UNROLL
      for (int i = 0; i < Lefts; ++i) sums[i][j] += values[i] * other;
    }
    left += kLanes<T>;
    right += kLanes<T>;
  } while (--n_vectors);
  BAYESNET_UNROLL
  for (int i = 0; i < Lefts; ++i) add_lane_sums(sums[i], totals + i * totals_stride);
}

// totals[i, j] += the dot product of left line i and right line j.
template <class T>
__attribute__((noinline, flatten)) void correlate(const T* left, Index n_left, const T* right,
                                                  Index n_right, Index stride, Index n_vectors,
                                                  T* totals) {
  if (n_right == 1 && n_left > 1) {
    // The same totals, transposed, with four lane sums sharing their shuffles.
    return correlate(right, n_right, left, n_left, stride, n_vectors, totals);
  }
  in_blocks<kBlockSide>(0, n_left, [&](Index i, auto lefts) {
    in_blocks<4>(0, n_right, [&](Index j, auto rights) {
      correlate_block<decltype(lefts)::value, rights()>(left + i * stride, right + j * stride,
                                                        stride, n_vectors, totals + i * n_right + j,
                                                        n_right);
    });
  });
}

// totals[j] += the sum of line j.
template <class T>
void add_line_sums(const T* lines, Index n_lines, Index stride, Index n_vectors, T* totals) {
  in_blocks<4>(0, n_lines, [&](Index first, auto count) {
    constexpr int kCount = count();
    Vec<T> sums[kCount] = {};
    for (Index row = 0; row < n_vectors * kLanes<T>; row += kLanes<T>) {
      BAYESNET_UNROLL
      for (int j = 0; j < kCount; ++j) sums[j] += load(lines + (first + j) * stride + row);
    }
    add_lane_sums(sums, totals + first);
  });
}

}  // namespace
}  // namespace bayesnet
