// The forward and backward passes over one tile, run while the tile is in cache.
//
// Scratch holds each layer's output lines in turn. A GELU layer's are followed by its slopes,
// which, unlike those of the other activations, cannot be recovered from the outputs.
#pragma once

#include "likelihoods.hpp"
#include "products.hpp"

namespace bayesnet {
namespace {

template <class T>
Index count_vectors(const Tile<T>& tile) {
  return (tile.n_rows + kLanes<T> - 1) / kLanes<T>;
}

template <class T>
void activate(Activation activation, T* lines, Index n_lines, Index stride, Index n_rows) {
  const auto each = [=](auto function) {
    for (T* line = lines; line < lines + n_lines * stride; line += stride) {
#pragma GCC unroll 2
      for (T* at = line; at < line + n_rows; at += kLanes<T>) store(at, function(load(at), at));
    }
  };
  if (activation == Activation::tanh) each([](Vec<T> x, T*) { return hyperbolic_tangent(x); });
  if (activation == Activation::logistic) each([](Vec<T> x, T*) { return logistic(x); });
  if (activation == Activation::gelu) {
    each([=](Vec<T> x, T* at) {
      Vec<T> density;
      const Vec<T> share = normal_distribution(x, density);
      store(at + n_lines * stride, share + x * density);
      return x * share;
    });
  }
}

inline Index lines_per_unit(const NetworkView& network) {
  return network.activation == Activation::gelu ? 2 : 1;
}

template <class T>
const T* forward(const NetworkView& network, const T* weights, const Tile<T>& tile, T* scratch) {
  const T* inputs = tile.lines;
  for (Index depth = 0; depth < network.n_layers; ++depth) {
    const Layer& layer = network.layers[depth];
    const bool hidden = depth + 1 < network.n_layers;
    const T* biases = layer.biases == kAbsent ? nullptr : weights + layer.biases;
    const Mixture<T> job{inputs,      weights + layer.weights,
                         biases,      scratch,
                         layer.n_in,  layer.n_out,
                         layer.n_out, 1,
                         tile.stride};
    if (hidden && network.activation == Activation::relu) {
      mix(job, count_vectors(tile), [](Vec<T> sum, Vec<T>) { return at_least(sum, Vec<T>{}); });
    } else {
      mix(job, count_vectors(tile), [](Vec<T> sum, Vec<T>) { return sum; });
      if (hidden) activate(network.activation, scratch, layer.n_out, tile.stride, tile.n_rows);
    }
    inputs = scratch;
    if (hidden) scratch += lines_per_unit(network) * layer.n_out * tile.stride;
  }
  return inputs;
}

// Sends derivatives back through a layer and the activation below it, overwriting the lines that
// the activation's slope is read from.
template <class T>
void propagate(Activation activation, const Mixture<T>& job, Index n_vectors) {
  using V = Vec<T>;
  if (activation == Activation::relu) {
    return mix(job, n_vectors, [](V sum, V output) { return output > T(0) ? sum : V{}; });
  }
  // Every other slope is a quadratic in what is stored: 1, 1 - a^2, a - a^2, or the slope itself.
  const T constant = activation == Activation::identity || activation == Activation::tanh;
  const T linear = 1 - constant;
  const T square = activation == Activation::tanh || activation == Activation::logistic ? -1 : 0;
  mix(job, n_vectors, [=](V sum, V a) { return sum * (constant + a * (linear + square * a)); });
}

template <class T>
void backward(const NetworkView& network, const T* weights, const Tile<T>& tile, T* outputs,
              T* gradient) {
  const Index n_vectors = count_vectors(tile), stride = tile.stride;
  const T* derivatives = outputs;
  for (Index depth = network.n_layers - 1; depth >= 0; --depth) {
    const Layer& layer = network.layers[depth];
    if (depth > 0) outputs -= lines_per_unit(network) * layer.n_in * stride;
    correlate(depth > 0 ? outputs : tile.lines, layer.n_in, derivatives, layer.n_out, stride,
              n_vectors, gradient + layer.weights);
    if (layer.biases != kAbsent) {
      add_line_sums(derivatives, layer.n_out, stride, n_vectors, gradient + layer.biases);
    }
    if (depth == 0) break;
    T* slopes = outputs + (lines_per_unit(network) - 1) * layer.n_in * stride;
    const Mixture<T> job{derivatives, weights + layer.weights,
                         nullptr,     slopes,
                         layer.n_out, layer.n_in,
                         1,           layer.n_out,
                         stride};
    propagate(network.activation, job, n_vectors);
    derivatives = slopes;
  }
}

template <class T>
double log_likelihood(const NetworkView& network, const Observation& observation, const T* weights,
                      const Tile<T>& tile, T* scratch, T* gradient) {
  T* outputs = scratch + (forward(network, weights, tile, scratch) - scratch);
  const T* targets = tile.lines + network.layers[0].n_in * tile.stride;
  const Outcomes<T> rows{outputs, targets, targets + tile.stride, tile.n_rows, tile.stride};
  const bool learns_noise = observation.noise_weight != kAbsent;
  const double log_noise =
      observation.log_noise + (learns_noise ? weights[observation.noise_weight] : 0);
  double noise_slope = 0;
  const double total = likelihood_terms(rows, network.layers[network.n_layers - 1].n_out,
                                        observation, log_noise, noise_slope);
  if (gradient) {
    if (learns_noise) gradient[observation.noise_weight] += T(noise_slope);
    backward(network, weights, tile, outputs, gradient);
  }
  return total;
}

}  // namespace
}  // namespace bayesnet
