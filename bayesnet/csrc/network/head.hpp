// One target's likelihood, with its outputs, parameters and targets. bayesnet/_model/heads.py is
// its twin.
#pragma once

#include "data.hpp"
#include "warp.hpp"

namespace bayesnet {

template <class T>
struct Head {
  Observation observation;
  Index first_parameter, n_parameters;  // in the vector of weights
  std::optional<Warp<T>> warp;
  // Under a shear and a warp, the (directions, levels) matrix that takes the levels to B'W h(y).
  std::vector<double> anchors;
  // The posterior sets these: its lines of a tile, and where it has its derivatives in the warp.
  Index index = 0, first_target = 0, first_warp_value = 0;
  const T* values = nullptr;  // what the kernel reads, in the evaluation under way

  Index n_targets() const { return warp || observation.of_rates ? 2 : 1; }

  // The prior has `n_weights` weights, of which the network's come first.
  void check(const Network& network, Index n_weights) const {
    require(first_parameter >= network.n_weights() && n_parameters >= observation.learns_noise &&
                n_parameters <= n_weights - first_parameter,
            "The prior does not match the network's weights and the likelihood's parameters.");
    require(
        !warp || (n_parameters == warp->n_parameters() && observation.n_pieces == warp->n_pieces),
        "The warp does not match the likelihood's parameters.");
    const Index needed = observation.likelihood == Likelihood::hurdle ? 2 : 1;
    const Index n_units = network.n_last_units(), noise = observation.noise_output;
    require((observation.likelihood == Likelihood::softmax || observation.n_outputs == needed) &&
                is_within(observation.first_output, observation.n_outputs, n_units) &&
                (noise == kAbsent || (noise >= n_units && noise < network.n_outputs())),
            "The network's outputs do not match the likelihood.");
  }

  void take(const T* weights) {
    values = warp ? warp->derive(weights + first_parameter) : weights + first_parameter;
  }

  // Returns the log likelihood, and replaces its outputs with the derivatives in them.
  double observe(Tile<T> tile, T* outputs, T* pull, T* warp_pull) const {
    tile.row_weights += index * tile.stride, tile.targets += first_target * tile.stride;
    T* pulls = warp ? warp_pull + first_warp_value : pull + first_parameter;
    return kernels<T>().log_likelihood(observation, values, tile, outputs, pulls);
  }
};

}  // namespace bayesnet
