// Discontinuous Hamiltonian Monte Carlo (Nishimura, Dunson and Lu 2020).
#pragma once

#include "hamiltonian.hpp"

namespace bayesnet {

// A coordinate with Laplace momentum, held as its kinetic energy and its signed move per step.
struct Jumper {
  Index coordinate;
  double jump, kinetic = 0;
  Index n_moves = 0;
};

// Each jumper, in a fresh order, pays for its move from its kinetic energy or turns round.
template <class T>
void visit_jumpers(Density<T>& density, Point<T>& point, std::vector<Jumper*>& order,
                   Random& random) {
  for (Index i = Index(order.size()) - 1; i > 0; --i)
    std::swap(order[i], order[random.below(i + 1)]);
  for (Jumper* jumper : order) {
    T& value = point.position[jumper->coordinate];
    const T before = value;
    value += T(jumper->jump);
    const double proposed = density(point.position.data(), nullptr);
    const double cost = point.log_density - proposed;
    if (std::isfinite(proposed) && jumper->kinetic > cost) {
      jumper->kinetic -= cost;
      point.log_density = proposed;
      ++jumper->n_moves;
    } else {
      value = before;
      jumper->jump = -jumper->jump;
    }
  }
}

// The metric's scale and the momentum must be zero at the jumpers' coordinates.
template <class T>
Outcome discontinuous_transition(Hamiltonian<T>& system, Phase<T>& start, double step_size,
                                 Index n_steps, std::vector<Jumper>& jumpers, Random& random) {
  std::vector<Jumper*> order;
  for (Jumper& jumper : jumpers) {
    jumper.kinetic = random.exponential();
    if (random.coin()) jumper.jump = -jumper.jump;
    order.push_back(&jumper);
  }
  const auto total_energy = [&](const Phase<T>& state) {
    double energy = system.energy(state);
    for (const Jumper& jumper : jumpers) energy += jumper.kinetic;
    return energy;
  };
  const bool has_smooth_part = system.moves();
  Outcome outcome;
  double energy = outcome.energy = total_energy(start);
  Phase<T> state = start;
  while (outcome.n_steps < n_steps && !outcome.diverged) {
    ++outcome.n_steps;
    if (jumpers.empty()) {
      system.leapfrog(state, step_size);
    } else if (has_smooth_part) {
      system.kick(state, step_size / 2);
      system.drift(state, step_size / 2);
      state.point.log_density = system.density(state.point.position.data(), nullptr);
      if (std::isfinite(state.point.log_density)) {
        visit_jumpers(system.density, state.point, order, random);
        system.drift(state, step_size / 2);
        system.refresh(state);
        system.kick(state, step_size / 2);
      }
    } else {
      visit_jumpers(system.density, state.point, order, random);
    }
    energy = total_energy(state);
    outcome.diverged = !(energy - outcome.energy <= kDivergence);
  }
  if (outcome.diverged) return outcome;
  outcome.acceptance = std::min(1.0, std::exp(outcome.energy - energy));
  if (random.uniform() < outcome.acceptance) {
    start.point = std::move(state.point);
    outcome.energy = energy;
  }
  return outcome;
}

}  // namespace bayesnet
