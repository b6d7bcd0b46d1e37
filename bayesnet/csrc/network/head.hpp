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
  bool is_coupled;                      // whether a copula joins its noise to that of other heads
  std::optional<Warp<T>> warp;
  // Under a shear and a warp, the (directions, levels) matrix that takes the levels to B'W h(y).
  std::vector<double> anchors;
  // The posterior sets these: its lines of a tile, and where it has its derivatives in the warp.
  Index index = 0, first_target = 0, first_warp_value = 0;
  const T* values = nullptr;  // what the kernel reads, in the evaluation under way

  Index n_targets() const {
    if (observation.has_entry) return 6;
    if (warp && is_coupled) return 3;
    return warp || observation.of_rates || observation.is_censored ? 2 : 1;
  }

  // The prior has `n_weights` weights, of which the network's come first.
  void check(const Network& network, Index n_weights) const {
    require(first_parameter >= network.n_weights() && n_parameters >= observation.learns_noise &&
                n_parameters <= n_weights - first_parameter,
            "The prior does not match the network's weights and the likelihood's parameters.");
    require(
        !warp || (n_parameters == warp->n_parameters() && observation.n_pieces == warp->n_pieces),
        "The warp does not match the likelihood's parameters.");
    const bool is_normal = observation.likelihood == Likelihood::gaussian ||
                           observation.likelihood == Likelihood::lognormal;
    require(observation.is_censored ? warp || is_normal : !observation.has_entry,
            "This likelihood takes no censored targets.");
    require(!is_coupled || ((warp || is_normal) && !observation.is_censored),
            "This likelihood cannot join a copula.");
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
  double observe(const Tile<T>& tile, T* outputs, T* pull, T* warp_pull) const {
    return kernels<T>().log_likelihood(observation, values, own(tile), outputs,
                                       own(pull, warp_pull));
  }

  Tile<T> own(Tile<T> tile) const {
    tile.row_weights += index * tile.stride, tile.targets += first_target * tile.stride;
    return tile;
  }

  T* own(T* pull, T* warp_pull) const {
    return warp ? warp_pull + first_warp_value : pull + first_parameter;
  }
};

}  // namespace bayesnet
