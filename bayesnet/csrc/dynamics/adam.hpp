// Langevin dynamics on fixed minibatches, with each coordinate's step set by Adam's averages.
//
// The density may be of a narrower model than the chain's, in which a column with very many
// categories has only a slot for each one in the batch. Their weights are copied in, and move only
// when they are there. bayesnet/_densities/slots.py builds that model.
#pragma once

#include <algorithm>

#include "../density.hpp"
#include "random.hpp"

namespace bayesnet {

// Coordinates that lie at `full` in the chain, and at `narrow` in the density.
struct Stretch {
  Index full, narrow, size;
};

struct Slots {
  std::vector<Stretch> lines;     // those of the first category, and of the first slot
  std::vector<Index> categories;  // (batches, slots), with kAbsent in a slot that is empty
  std::vector<double> shares;     // of the batches that hold each category
  Index count;
};

struct AdamSettings {
  std::vector<Stretch> shared;
  std::vector<Slots> columns;
  double rate, mean_gain, square_gain;
  double most_slot_rate, slot_square_gain;
  double n_past_steps;  // of this chain
};

template <class T>
struct AdamState {
  T *position, *means, *squares;
};

// Takes a step on each of `batches`. Returns the mean log density, or at once any that is not
// finite.
template <class T>
double adam_steps(Density<T>& density, const AdamSettings& settings,
                  const std::vector<Index>& batches, const AdamState<T>& state, Random& random) {
  [[maybe_unused]] const FlushDenormals mode;
  Noise noise(random);
  Buffer<T> position(density.dimension), gradient(density.dimension), draw(density.dimension);
  const AdamStep<T> usual{T(settings.rate), T(settings.mean_gain), T(settings.square_gain), 1};
  const auto for_stretches = [&](Index batch, auto visit) {
    for (const Stretch& stretch : settings.shared) visit(stretch, usual);
    for (const Slots& column : settings.columns) {
      for (Index slot = 0; slot < column.count; ++slot) {
        const Index category = column.categories[batch * column.count + slot];
        if (category == kAbsent) continue;
        // It makes up for the steps that it sat out, and has no momentum to carry over them.
        const double share = column.shares[category];
        const double rate = std::min(settings.rate / share, settings.most_slot_rate);
        // Its average settles as its visits add up. One that followed the position would shorten
        // the steps far out, and so widen the draws, and their learned scale would shrink to match.
        const double gain = 1 / (1 / settings.slot_square_gain + share * settings.n_past_steps);
        const AdamStep<T> own{T(rate), 1, T(gain), T(share)};
        for (const auto& [full, narrow, size] : column.lines) {
          visit(Stretch{full + category * size, narrow + slot * size, size}, own);
        }
      }
    }
  };
  double total = 0;
  for (const Index batch : batches) {
    for_stretches(batch, [&](const Stretch& at, const AdamStep<T>&) {
      std::copy_n(state.position + at.full, at.size, &position[at.narrow]);
    });
    total += density(position.data(), gradient.data(), {nullptr, 0, batch});
    if (!std::isfinite(total)) return total;
    noise.fill(density.dimension, draw.data());
    for_stretches(batch, [&](const Stretch& at, const AdamStep<T>& step) {
      kernels<T>().adam_step(at.size, step, &draw[at.narrow], &gradient[at.narrow],
                             state.position + at.full, state.means + at.full,
                             state.squares + at.full);
    });
  }
  return total / double(batches.size());
}

}  // namespace bayesnet
