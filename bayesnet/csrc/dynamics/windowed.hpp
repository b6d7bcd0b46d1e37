// Trajectories of a fixed length, accepted between windows of states (Neal 1994). A window of one
// state is static HMC.
#pragma once

#include "hamiltonian.hpp"

namespace bayesnet {

template <class T>
Outcome windowed_transition(Hamiltonian<T>& system, Phase<T>& start, double step_size,
                            Index n_steps, Index window, Random& random) {
  Outcome outcome;
  const double initial_energy = outcome.energy = system.energy(start);
  Reservoir<T> near, far;
  double state_acceptance = 0;
  const auto visit = [&](const Phase<T>& state, Index index, double energy) {
    if (index < window) near.offer(state, energy, initial_energy - energy, random);
    if (index > n_steps - window) far.offer(state, energy, initial_energy - energy, random);
  };
  const Index origin = random.below(window);
  visit(start, origin, initial_energy);
  for (const int direction : {-1, 1}) {
    Phase<T> state = start;
    for (Index index = origin + direction; index >= 0 && index <= n_steps; index += direction) {
      system.leapfrog(state, direction * step_size);
      ++outcome.n_steps;
      const double energy = system.energy(state);
      if (!(energy - initial_energy <= kDivergence)) {
        outcome.diverged = true;
        return outcome;
      }
      state_acceptance += std::min(1.0, std::exp(initial_energy - energy));
      visit(state, index, energy);
    }
  }
  const double log_ratio = far.log_weight - near.log_weight;
  // Windows that overlap are accepted however poor the integration, which would mislead tuning.
  outcome.acceptance =
      window == 1 ? std::min(1.0, std::exp(log_ratio)) : state_acceptance / n_steps;
  Reservoir<T>& chosen = random.accept(log_ratio) ? far : near;
  if (chosen.log_weight > -kInfinity) {
    start = std::move(chosen.state);
    outcome.energy = chosen.energy;
  }
  return outcome;
}

}  // namespace bayesnet
