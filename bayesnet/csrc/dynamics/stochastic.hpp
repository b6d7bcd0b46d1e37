// Langevin dynamics on minibatch gradients: SGHMC (Chen, Fox and Guestrin 2014), which with a
// friction of one is SGLD (Welling and Teh 2011).
#pragma once

#include "hamiltonian.hpp"

namespace bayesnet {

template <class T>
struct Langevin {
  Buffer<T> rate, noise_scale;  // per coordinate
  double friction;
  Index batch_size;
};

// Adds the squared gradients to `squares`. Returns false, with `point` as it was, on a blow-up.
// Unless `last_draw` is empty, a step's noise is the mean of its own draw and the one before. A
// Gaussian is then sampled exactly at any stable step size (Leimkuhler and Matthews 2013).
template <class T>
bool langevin_steps(Density<T>& density, const Langevin<T>& settings, Index n_steps,
                    Point<T>& point, Buffer<T>& velocity, Buffer<T>& last_draw, Buffer<T>& squares,
                    Random& random) {
  const auto& math = kernels<T>();
  const Index size = Index(velocity.size());
  std::vector<Index> batch(settings.batch_size < density.n_rows ? settings.batch_size : 0);
  const Rows rows{batch.empty() ? nullptr : batch.data(), Index(batch.size())};
  Noise noise(random);
  Buffer<T> draw(size);
  Point<T> moving = point;
  T *position = moving.position.data(), *gradient = moving.gradient.data();
  for (Index step = 0; step < n_steps; ++step) {
    math.combine(size, 1, position, 1, velocity.data(), position);
    for (Index& row : batch) row = random.below(density.n_rows);
    moving.log_density = density(position, gradient, rows);
    if (!std::isfinite(moving.log_density)) return false;
    noise.fill(size, draw.data());
    if (last_draw.size()) {
      math.combine(size, 0.5, last_draw.data(), 0.5, draw.data(), last_draw.data());
      std::swap(draw, last_draw);
    }
    math.friction_step(size, T(settings.friction), settings.rate.data(),
                       settings.noise_scale.data(), draw.data(), gradient, velocity.data(),
                       squares.data());
  }
  if (!std::isfinite(math.dot(size, squares.data(), settings.rate.data()))) return false;
  point = std::move(moving);
  return true;
}

}  // namespace bayesnet
