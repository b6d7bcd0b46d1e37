// Points in phase space, and the leapfrog integrator.
#pragma once

#include <limits>

#include "../density.hpp"
#include "metric.hpp"
#include "random.hpp"

namespace bayesnet {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
// An energy error beyond this is a divergence, as in Stan.
constexpr double kDivergence = 1000;

template <class T>
struct Point {
  Buffer<T> position, gradient;
  double log_density;
};

// `momentum` and `force` (the gradient) are whitened.
template <class T>
struct Phase {
  Point<T> point;
  Buffer<T> momentum, force;
};

struct Outcome {
  double energy = 0, acceptance = 0;
  Index n_steps = 0, depth = 0;
  bool diverged = false, exhausted = false;
};

inline double log_add(double a, double b) {
  const double larger = std::max(a, b);
  return larger == -kInfinity ? larger : larger + std::log1p(std::exp(-std::abs(a - b)));
}

template <class T>
class Hamiltonian {
 public:
  Hamiltonian(Density<T>& density, const Metric<T>& metric)
      : density(density), size(metric.size), metric_(metric), velocity_(metric.size) {}

  Phase<T> phase(Point<T> point, Buffer<T> momentum) const {
    require(Index(momentum.size()) == size, "The momentum does not match the metric.");
    Buffer<T> force(size);
    metric_.whiten(point.gradient.data(), force.data());
    return {std::move(point), std::move(momentum), std::move(force)};
  }

  bool moves() const {
    return std::any_of(metric_.scale, metric_.scale + size, [](T scale) { return scale != 0; });
  }

  double dot(const Buffer<T>& a, const Buffer<T>& b) const {
    return kernels<T>().dot(size, a.data(), b.data());
  }

  // out = a out + b other
  void blend(double a, Buffer<T>& out, double b, const Buffer<T>& other) const {
    kernels<T>().combine(size, T(a), out.data(), T(b), other.data(), out.data());
  }

  // Anything that is not a finite number counts as infinitely improbable.
  double energy(const Phase<T>& state) const {
    const double value = 0.5 * dot(state.momentum, state.momentum) - state.point.log_density;
    return std::isfinite(value) ? value : kInfinity;
  }

  void kick(Phase<T>& state, double time) const { blend(1, state.momentum, time, state.force); }

  void drift(Phase<T>& state, double time) {
    metric_.color(state.momentum.data(), velocity_.data());
    blend(1, state.point.position, time, velocity_);
  }

  void refresh(Phase<T>& state) {
    Point<T>& point = state.point;
    point.log_density = density(point.position.data(), point.gradient.data());
    metric_.whiten(point.gradient.data(), state.force.data());
  }

  void leapfrog(Phase<T>& state, double step_size) {
    if (metric_.is_diagonal()) return diagonal_leapfrog(state, T(step_size));
    kick(state, step_size / 2);
    drift(state, step_size);
    refresh(state);
    kick(state, step_size / 2);
  }

  Density<T>& density;
  const Index size;

 private:
  void diagonal_leapfrog(Phase<T>& state, T step_size) {
    T *position = state.point.position.data(), *gradient = state.point.gradient.data();
    T *momentum = state.momentum.data(), *force = state.force.data();
    kernels<T>().kick_and_drift(size, step_size, metric_.scale, force, momentum, position);
    state.point.log_density = density(position, gradient);
    kernels<T>().whiten_and_kick(size, step_size, metric_.scale, gradient, force, momentum);
  }

  const Metric<T> metric_;
  Buffer<T> velocity_;
};

// Draws one of the states offered to it, in proportion to their weights. It copies a state only
// when its choice changes, which happens about log n times in n offers.
template <class T>
struct Reservoir {
  void offer(const Phase<T>& candidate, double its_energy, double its_log_weight, Random& random) {
    log_weight = log_add(log_weight, its_log_weight);
    if (random.accept(its_log_weight - log_weight)) {
      state = candidate;
      energy = its_energy;
    }
  }

  Phase<T> state{};
  double energy = 0, log_weight = -kInfinity;
};

}  // namespace bayesnet
