// Trajectories that double until a termination rule holds: NUTS, slice NUTS and XHMC.
//
// With a random direction for every doubling, the start lies anywhere in its trajectory, and a draw
// moves half the length on average. So a tree that has `window_depth` levels only grows forwards.
// The start then lies in a window at one end, and the draw comes from that window or from the one
// at the other end (Neal 1994), from which the reversed momentum would have grown the same tree.
#pragma once

#include "hamiltonian.hpp"

namespace bayesnet {

enum class Termination {
  no_u_turn,        // Betancourt (2017), with Stan's checks across subtrees
  slice,            // Hoffman and Gelman (2014)
  exhaustion,       // Betancourt (2016), as in Stan
  mean_exhaustion,  // Lau (2018): the same, divided by the number of states
};

template <class T>
struct TreeSettings {
  Termination termination;
  double step_size;
  Index max_depth, window_depth;
  double threshold;
  Buffer<T> center;  // the origin of XHMC's virial
};

template <class T>
class Tree {
 public:
  Tree(Hamiltonian<T>& system, const TreeSettings<T>& settings, Random& random)
      : system_(system), settings_(settings), random_(random), spare_(settings.max_depth) {}

  // Replaces `start` with the next draw. Its momentum is reversed unless it is from the far window,
  // which keeps the joint distribution, so part of it can be used again (Horowitz 1991).
  Outcome transition(Phase<T>& start) {
    outcome_.energy = initial_energy_ = system_.energy(start);
    if (is_slice()) slice_depth_ = random_.exponential();
    End ends[2] = {{start, Buffer<T>(is_slice() ? system_.size : 0)}, {}};
    ends[1] = ends[0];
    Segment whole, extension;
    describe(ends[0], 0, whole);
    bool forwards = true, growing = true, has_crossed = false;
    double near = 0;  // the log weight of the window that holds the start
    while (growing && outcome_.depth < settings_.max_depth) {
      const bool is_inside = outcome_.depth < settings_.window_depth;
      const bool is_adjacent = outcome_.depth <= settings_.window_depth;
      if (is_adjacent) near = whole.log_weight;
      if ((!is_inside || random_.coin()) != forwards) {
        forwards = !forwards;
        std::swap(whole.first, whole.last);
      }
      candidate_.log_weight = -kInfinity;
      n_between_ = (Index(1) << outcome_.depth) - (Index(1) << settings_.window_depth);
      growing = build(ends[forwards], forwards ? 1 : -1, outcome_.depth, extension);
      // The draw then stays in its window: a tree from the far one would not have ended here.
      if (!growing) break;
      ++outcome_.depth;
      const double far = is_adjacent ? extension.log_weight : candidate_.log_weight;
      growing = merge(whole, extension, forwards ? 1 : -1);
      const bool is_last = !growing || outcome_.depth == settings_.max_depth;
      // Favouring the far window is exact under any termination rule (Betancourt 2017, A.3.2).
      if ((is_inside || is_last) && random_.accept(far - near)) {
        std::swap(start, candidate_.state);
        has_crossed = !is_inside;
        outcome_.energy = candidate_.energy;
      }
    }
    if (!has_crossed) system_.blend(-1, start.momentum, 0, start.momentum);
    outcome_.exhausted = growing;
    outcome_.acceptance /= outcome_.n_steps;
    return outcome_;
  }

 private:
  struct End {
    Phase<T> state;
    Buffer<T> displacement;  // whitened, from the start; kept for the slice rule only
  };
  struct Edge {
    Buffer<T> momentum, displacement;
  };
  // `first` and `last` are in the order of building, which is against time when going backwards.
  struct Segment {
    Edge first, last;
    Buffer<T> momentum_sum;
    double log_weight = 0, virial_rate = 0;
    Index n_states = 0;
  };

  bool is_slice() const { return settings_.termination == Termination::slice; }
  bool is_exhaustive() const {
    return !is_slice() && settings_.termination != Termination::no_u_turn;
  }

  void describe(const End& end, double log_weight, Segment& segment) const {
    const Phase<T>& state = end.state;
    segment.log_weight = log_weight;
    segment.n_states = 1;
    if (is_exhaustive()) {
      segment.virial_rate = system_.dot(state.momentum, state.momentum) +
                            system_.dot(state.point.position, state.point.gradient) -
                            system_.dot(settings_.center, state.point.gradient);
      return;
    }
    segment.first.momentum = segment.last.momentum = segment.momentum_sum = state.momentum;
    segment.first.displacement = segment.last.displacement = end.displacement;
  }

  bool step(End& end, int direction, Segment& segment) {
    const double step_size = direction * settings_.step_size;
    if (is_slice()) {
      system_.blend(1, end.displacement, step_size, end.state.momentum);
      system_.blend(1, end.displacement, step_size * step_size / 2, end.state.force);
    }
    system_.leapfrog(end.state, step_size);
    const double energy = system_.energy(end.state), error = energy - initial_energy_;
    ++outcome_.n_steps;
    if (!(error <= kDivergence + slice_depth_)) {
      outcome_.diverged = true;
      return false;
    }
    outcome_.acceptance += std::min(1.0, std::exp(-error));
    const double log_weight = !is_slice() ? -error : error < slice_depth_ ? 0 : -kInfinity;
    if (n_between_-- <= 0) candidate_.offer(end.state, energy, log_weight, random_);
    describe(end, log_weight, segment);
    return true;
  }

  bool build(End& end, int direction, Index depth, Segment& segment) {
    if (depth == 0) return step(end, direction, segment);
    Segment& later = spare_[depth];
    return build(end, direction, depth - 1, segment) && build(end, direction, depth - 1, later) &&
           merge(segment, later, direction);
  }

  // Absorbs `later`, and says whether the trajectory may go on.
  bool merge(Segment& earlier, Segment& later, int direction) const {
    const double log_weight = log_add(earlier.log_weight, later.log_weight);
    earlier.n_states += later.n_states;
    bool passes;
    if (is_exhaustive()) {
      const double share = std::exp(later.log_weight - log_weight);
      earlier.virial_rate += share * (later.virial_rate - earlier.virial_rate);
      const Index divisor = settings_.termination == Termination::exhaustion ? 1 : earlier.n_states;
      passes = std::abs(earlier.virial_rate) >= settings_.threshold * divisor;
    } else if (is_slice()) {
      Buffer<T>& chord = later.first.displacement;
      chord = later.last.displacement;
      system_.blend(direction, chord, -direction, earlier.first.displacement);
      passes = system_.dot(chord, earlier.first.momentum) >= 0 &&
               system_.dot(chord, later.last.momentum) >= 0;
    } else {
      passes = kernels<T>().join(system_.size, span(earlier), span(later));
    }
    earlier.log_weight = log_weight;
    std::swap(earlier.last, later.last);
    return passes;
  }

  static Span<T> span(Segment& segment) {
    return {segment.first.momentum.data(), segment.last.momentum.data(),
            segment.momentum_sum.data()};
  }

  Hamiltonian<T>& system_;
  const TreeSettings<T>& settings_;
  Random& random_;
  std::vector<Segment> spare_;  // one per depth, so that buffers are reused
  Reservoir<T> candidate_;      // drawn from the subtree being built
  Index n_between_ = 0;         // its states that are still to come before the far window
  Outcome outcome_;
  double initial_energy_ = 0, slice_depth_ = 0;
};

}  // namespace bayesnet
