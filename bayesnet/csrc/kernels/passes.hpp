// The forward and backward passes over one tile.
//
// Scratch holds each layer's output lines. Some activations also keep their slopes there, which
// cannot be recovered cheaply from the outputs. Going back, derivatives overwrite the slopes.
#pragma once

#include "likelihoods.hpp"
#include "lookups.hpp"

namespace bayesnet {
namespace {

template <class T>
Index count_vectors(const Tile<T>& tile) {
  return (tile.n_rows + kLanes<T> - 1) / kLanes<T>;
}

// Zero below -1, (x + 1)^2 / 4 up to 1, and x beyond.
template <class T>
BAYESNET_INLINE Vec<T> smooth_rectifier(Vec<T> x, Vec<T>& slope) {
  slope = at_most(at_least(T(0.5) * x + T(0.5), Vec<T>{}), splat(T(1)));
  return slope * (x + T(1) - slope);
}

// Of the units that are not in pairs.
template <class T>
void activate(Activation activation, const Layer& layer, const Tile<T>& tile, T* scratch) {
  using V = Vec<T>;
  const Index stride = tile.stride, n_rows = tile.n_rows;
  const Index to_slope = (layer.slopes - layer.outputs) * stride;
  T* const first = scratch + (layer.outputs + layer.n_paired) * stride;
  T* const end = scratch + (layer.outputs + layer.n_out) * stride;
  const auto each = [=](auto function) {
    for (T* line = first; line < end; line += stride) {
#pragma GCC unroll 2
      for (T* at = line; at < line + n_rows; at += kLanes<T>) store(at, function(load(at), at));
    }
  };
  if (activation == Activation::relu) each([](V x, T*) { return at_least(x, V{}); });
  if (activation == Activation::tanh) each([](V x, T*) { return hyperbolic_tangent(x); });
  if (activation == Activation::logistic) each([](V x, T*) { return logistic(x); });
  if (activation == Activation::gelu) {
    each([=](V x, T* at) {
      V density;
      const V share = normal_distribution(x, density);
      store(at + to_slope, share + x * density);
      return x * share;
    });
  }
  if (activation == Activation::smooth_relu) {
    each([=](V x, T* at) {
      V slope;
      const V value = smooth_rectifier<T>(x, slope);
      store(at + to_slope, slope);
      return value;
    });
  }
}

// Each pair of units gives the smooth maximum and minimum of its two values. The first's line of
// slopes keeps the share that it has in the maximum.
template <class T>
void sort_pairs(const Layer& layer, const Tile<T>& tile, T* scratch) {
  const Index stride = tile.stride, to_slope = (layer.slopes - layer.outputs) * stride;
  for (Index unit = 0; unit < layer.n_paired; unit += 2) {
    T* const line = scratch + (layer.outputs + unit) * stride;
    for (T* at = line; at < line + tile.n_rows; at += kLanes<T>) {
      const Vec<T> first = load(at), second = load(at + stride);
      Vec<T> share;
      const Vec<T> excess = smooth_rectifier<T>(first - second, share);
      store(at + to_slope, share);
      store(at, second + excess);
      store(at + stride, first - excess);
    }
  }
}

// From the derivatives in the pairs' outputs, which have replaced those, to the ones in their
// inputs.
template <class T>
void unsort_pairs(const Layer& layer, const Tile<T>& tile, T* scratch) {
  const Index stride = tile.stride, to_slope = (layer.slopes - layer.outputs) * stride;
  for (Index unit = 0; unit < layer.n_paired; unit += 2) {
    T* const line = scratch + (layer.outputs + unit) * stride;
    for (T* at = line; at < line + tile.n_rows; at += kLanes<T>) {
      const Vec<T> of_maximum = load(at), of_minimum = load(at + stride);
      const Vec<T> moved = load(at + to_slope) * (of_maximum - of_minimum);
      store(at + to_slope, of_minimum + moved);
      store(at + to_slope + stride, of_maximum - moved);
    }
  }
}

// to[j] += from[j], for lines j of a tile.
template <class T>
void add_lines(const T* from, Index n_lines, const Tile<T>& tile, T* to) {
  for (Index at = 0; at < n_lines * tile.stride; at += tile.stride) {
    for (Index i = at; i < at + tile.n_rows; i += kLanes<T>) {
      store(to + i, load(to + i) + load(from + i));
    }
  }
}

template <class T>
T* forward(const NetworkView& network, const Weights<const T>& weights, const Tile<T>& tile,
           const Scratch<T>& scratch) {
  const T* inputs = tile.lines;
  T* outputs = nullptr;
  for (Index depth = 0; depth < network.n_layers; ++depth, inputs = outputs) {
    const Layer& layer = network.layers[depth];
    const bool hidden = depth + 1 < network.n_layers;
    const T* biases = layer.biases == kAbsent ? nullptr : weights.layers + layer.biases;
    outputs = scratch.lines + layer.outputs * tile.stride;
    const Mixture<T> job{inputs,      weights.layers + layer.weights,
                         biases,      outputs,
                         layer.n_in,  layer.n_out,
                         layer.n_out, 1,
                         tile.stride};
    if (depth == 0 && weights.table) {
      look_up(network.table, weights.table, tile, scratch.work, outputs);
    } else if (hidden && network.activation == Activation::relu) {
      mix(job, count_vectors(tile), [](Vec<T> sum, Vec<T>) { return at_least(sum, Vec<T>{}); });
      continue;
    } else {
      mix(job, count_vectors(tile), [](Vec<T> sum, Vec<T>) { return sum; });
    }
    sort_pairs(layer, tile, scratch.lines);
    if (hidden) activate(network.activation, layer, tile, scratch.lines);
  }
  const Table& table = network.table;
  const T* skipped = scratch.lines + network.layers[0].n_out * tile.stride;
  add_lines(skipped, table.n_skipping, tile, outputs);
  __builtin_memmove(outputs + network.layers[network.n_layers - 1].n_out * tile.stride,
                    skipped + table.n_skipping * tile.stride,
                    table.n_additive * tile.stride * sizeof(T));
  return outputs;
}

// Sends derivatives back through a layer and the activation below it, overwriting the lines that
// the activation's slope is read from.
template <class T>
void propagate(Activation activation, const Mixture<T>& job, Index n_vectors) {
  using V = Vec<T>;
  if (activation == Activation::relu) {
    return mix(job, n_vectors, [](V sum, V output) { return output > T(0) ? sum : V{}; });
  }
  if (activation == Activation::smooth_relu) {
    return mix(job, n_vectors, [](V sum, V slope) { return sum * slope; });
  }
  // Every other slope is a quadratic in what is stored: 1, 1 - a^2, a - a^2, or the slope itself.
  const T constant = activation == Activation::identity || activation == Activation::tanh;
  const T linear = 1 - constant;
  const T square = activation == Activation::tanh || activation == Activation::logistic ? -1 : 0;
  mix(job, n_vectors, [=](V sum, V a) { return sum * (constant + a * (linear + square * a)); });
}

template <class T>
void backward(const NetworkView& network, const T* weights, const Tile<T>& tile,
              const Scratch<T>& scratch, const Weights<T>& gradient) {
  const Index n_vectors = count_vectors(tile), stride = tile.stride;
  const auto line = [&](Index index) { return scratch.lines + index * stride; };
  for (Index depth = network.n_layers - 1; depth >= (gradient.table ? 1 : 0); --depth) {
    const Layer& layer = network.layers[depth];
    const T* derivatives = line(layer.slopes);
    const T* inputs = depth > 0 ? line(network.layers[depth - 1].outputs) : tile.lines;
    correlate(inputs, layer.n_in, derivatives, layer.n_out, stride, n_vectors,
              gradient.layers + layer.weights);
    if (layer.biases != kAbsent) {
      add_line_sums(derivatives, layer.n_out, stride, n_vectors, gradient.layers + layer.biases);
    }
    if (depth == 0) return;
    const Layer& below = network.layers[depth - 1];
    const auto to_units = [&](Index first, Index end, Index lines) {
      const T* own = weights + layer.weights + first * layer.n_out;
      return Mixture<T>{derivatives, own,         nullptr, line(lines + first),
                        layer.n_out, end - first, 1,       layer.n_out,
                        stride};
    };
    propagate(network.activation, to_units(below.n_paired, below.n_out, below.slopes), n_vectors);
    if (below.n_paired) {
      propagate(Activation::identity, to_units(0, below.n_paired, below.outputs), n_vectors);
      unsort_pairs(below, tile, scratch.lines);
    }
  }
  const Layer &first = network.layers[0], &last = network.layers[network.n_layers - 1];
  const Index skipped = first.slopes + first.n_out, n_skipping = network.table.n_skipping;
  __builtin_memmove(line(skipped), line(last.slopes), n_skipping * stride * sizeof(T));
  __builtin_memmove(line(skipped + n_skipping), line(last.slopes + last.n_out),
                    network.table.n_additive * stride * sizeof(T));
  add_table_gradient(network.table, line(first.slopes), tile, scratch.work, gradient.table);
}

// totals[k, j] += the dot product of line k and direction j.
template <class T>
void project(const Directions<T>& directions, const T* lines, Index n_lines, const Tile<T>& tile,
             T* totals) {
  correlate(lines, n_lines, directions.lines, directions.count, tile.stride, count_vectors(tile),
            totals);
}

// Line k += the sum over j of amounts[k, j] times direction j.
template <class T>
void displace(const Directions<T>& directions, const T* amounts, Index n_lines, const Tile<T>& tile,
              T* lines) {
  const Index count = directions.count;
  const Mixture<T> job{directions.lines, amounts, nullptr, lines,      count,
                       n_lines,          1,       count,   tile.stride};
  mix(job, count_vectors(tile), [](Vec<T> sum, Vec<T> before) { return sum + before; });
}

}  // namespace
}  // namespace bayesnet
