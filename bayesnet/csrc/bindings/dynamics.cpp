// Python's view of the integrators. Each takes a point (position, gradient, log density) and
// returns a new one: arguments are never changed, and nothing is kept between calls.
#include "../dynamics/discontinuous.hpp"
#include "../dynamics/microcanonical.hpp"
#include "../dynamics/stochastic.hpp"
#include "../dynamics/tree.hpp"
#include "../dynamics/windowed.hpp"
#include "exclusive.hpp"

namespace bayesnet {
namespace {

using namespace pybind11::literals;
using Seed = std::uint64_t;

template <class T>
Point<T> to_point(const py::tuple& point, Index dimension) {
  return {to_buffer<T>(py::object(point[0]), dimension, "position"),
          to_buffer<T>(py::object(point[1]), dimension, "gradient"),
          py::float_(py::object(point[2]))};
}

template <class T>
py::tuple to_python(const Point<T>& point) {
  return py::make_tuple(to_array(point.position), to_array(point.gradient), point.log_density);
}

py::dict to_python(const Outcome& outcome) {
  return py::dict("energy"_a = outcome.energy, "acceptance_rate"_a = outcome.acceptance,
                  "n_steps"_a = outcome.n_steps, "diverging"_a = outcome.diverged);
}

// A Python metric's arrays, checked and kept alive.
template <class T>
struct BorrowedMetric {
  BorrowedMetric(const py::object& metric, Index dimension)
      : scale(metric.attr("scale")),
        factor(metric.attr("factor")),
        basis(metric.attr("basis")),
        stretch(metric.attr("stretch")) {
    const Index size = scale.size(), rank = stretch.size();
    require(size > 0 && size <= dimension, "The metric does not match the density.");
    if (factor.size() > 0) require_shape(factor, {size, size}, "The metric's factor");
    if (rank > 0) require_shape(basis, {rank, size}, "The metric's basis");
    view = {size,         rank,          scale.data(), factor.size() > 0 ? factor.data() : nullptr,
            basis.data(), stretch.data()};
  }

  const Array<T> scale, factor, basis, stretch;
  Metric<T> view;
};

// What every trajectory starts from.
template <class T>
struct Launch {
  Launch(Density<T>& density, const py::object& metric, const py::tuple& point,
         const Array<T>& momentum)
      : borrowed(metric, density.dimension),
        system(density, borrowed.view),
        state(system.phase(to_point<T>(point, density.dimension),
                           to_buffer(momentum, system.size, "momentum"))) {}

  const BorrowedMetric<T> borrowed;
  Hamiltonian<T> system;
  Phase<T> state;
};

template <class T>
py::tuple leapfrog(Density<T>& density, const py::object& metric, const py::tuple& point,
                   const Array<T>& momentum, double step_size, Index n_steps) {
  Launch<T> launch(density, metric, point, momentum);
  const double error = with_density(density, [&] {
    const double before = launch.system.energy(launch.state);
    for (Index step = 0; step < n_steps; ++step) launch.system.leapfrog(launch.state, step_size);
    return launch.system.energy(launch.state) - before;
  });
  return py::make_tuple(to_python(launch.state.point), to_array(launch.state.momentum), error);
}

template <class T>
py::tuple tree(Density<T>& density, const py::object& metric, const py::tuple& point,
               const Array<T>& momentum, double step_size, Seed seed, Index max_depth,
               const py::str& termination, double threshold, const py::object& center,
               Index window_depth) {
  require(max_depth >= 1 && max_depth <= 30, "max_depth must be between 1 and 30.");
  require(window_depth >= 0 && window_depth <= 30, "window_depth must be between 0 and 30.");
  Launch<T> launch(density, metric, point, momentum);
  const Index size = launch.system.size;
  const TreeSettings<T> settings{
      to_enum<Termination>(termination, {{"no_u_turn", Termination::no_u_turn},
                                         {"slice", Termination::slice},
                                         {"exhaustion", Termination::exhaustion},
                                         {"mean_exhaustion", Termination::mean_exhaustion}}),
      step_size,
      max_depth,
      window_depth,
      threshold,
      center.is_none() ? Buffer<T>(size) : to_buffer<T>(center, size, "center")};
  Random random(seed);
  const Outcome outcome = with_density(
      density, [&] { return Tree<T>(launch.system, settings, random).transition(launch.state); });
  py::dict statistics = to_python(outcome);
  statistics["tree_depth"] = outcome.depth;
  statistics["reached_max_treedepth"] = outcome.exhausted;
  return py::make_tuple(to_python(launch.state.point), to_array(launch.state.momentum), statistics);
}

template <class T>
py::tuple windowed(Density<T>& density, const py::object& metric, const py::tuple& point,
                   const Array<T>& momentum, double step_size, Seed seed, Index n_steps,
                   Index window) {
  require(n_steps >= 1 && window >= 1 && window - 1 <= n_steps,
          "A window holds between 1 and n_steps + 1 states.");
  Launch<T> launch(density, metric, point, momentum);
  Random random(seed);
  const Outcome outcome = with_density(density, [&] {
    return windowed_transition(launch.system, launch.state, step_size, n_steps, window, random);
  });
  return py::make_tuple(to_python(launch.state.point), to_python(outcome));
}

template <class T>
py::tuple discontinuous(Density<T>& density, const py::object& metric, const py::tuple& point,
                        const Array<T>& momentum, double step_size, Seed seed, Index n_steps,
                        const Array<Index>& coordinates, const Array<double>& jumps) {
  require(n_steps >= 1, "n_steps must be positive.");
  require_shape(jumps, {coordinates.size()}, "jumps");
  Launch<T> launch(density, metric, point, momentum);
  std::vector<Jumper> jumpers;
  for (Index i = 0; i < coordinates.size(); ++i) {
    const Index coordinate = coordinates.data()[i];
    require(coordinate >= 0 && coordinate < density.dimension, "A coordinate is out of range.");
    jumpers.push_back({coordinate, jumps.data()[i]});
  }
  Random random(seed);
  const Outcome outcome = with_density(density, [&] {
    return discontinuous_transition(launch.system, launch.state, step_size, n_steps, jumpers,
                                    random);
  });
  Buffer<double> move_rates;
  for (const Jumper& jumper : jumpers)
    move_rates.push_back(double(jumper.n_moves) / outcome.n_steps);
  return py::make_tuple(to_python(launch.state.point), to_python(outcome), to_array(move_rates));
}

template <class T>
py::tuple microcanonical(Density<T>& density, const py::object& metric, const py::tuple& point,
                         const Array<T>& direction, double step_size, Seed seed, Index n_steps,
                         double decoherence_length, double tolerance) {
  require(n_steps >= 1, "n_steps must be positive.");
  Launch<T> launch(density, metric, point, direction);
  Random random(seed);
  Microcanonical<T> integrator(launch.system, random, tolerance);
  Buffer<double> errors(n_steps);
  with_density(density, [&] {
    for (double& error : errors)
      error = integrator.step(launch.state, step_size, decoherence_length);
  });
  return py::make_tuple(to_python(launch.state.point), to_array(launch.state.momentum),
                        to_array(errors), integrator.n_split);
}

template <class T>
py::tuple langevin(Density<T>& density, const py::tuple& start, const Array<T>& initial_velocity,
                   const Array<T>& rate, const Array<T>& noise_scale, double friction,
                   Index batch_size, Index n_steps, Seed seed, const Array<T>& initial_draw) {
  const Index size = rate.size();
  require(size <= density.dimension, "There are more rates than coordinates.");
  require(batch_size >= 1 && n_steps >= 1, "batch_size and n_steps must be positive.");
  const Langevin<T> settings{to_buffer(rate, size, "rate"),
                             to_buffer(noise_scale, size, "noise_scale"), friction, batch_size};
  Point<T> point = to_point<T>(start, density.dimension);
  Buffer<T> velocity = to_buffer(initial_velocity, size, "velocity"), squares(size);
  Buffer<T> last_draw = to_buffer(initial_draw, initial_draw.size() ? size : 0, "last_draw");
  Random random(seed);
  const bool finite = with_density(density, [&] {
    return langevin_steps(density, settings, n_steps, point, velocity, last_draw, squares, random);
  });
  return py::make_tuple(to_python(point), to_array(velocity), to_array(last_draw),
                        to_array(squares), finite);
}

py::array standard_normal(Index size, Seed seed) {
  require(size > 0, "size must be positive.");
  Random random(seed);
  Buffer<float> values(size);
  Noise(random).fill(size, values.data());
  return to_array(values);
}

template <class T>
void bind(py::module_& module) {
  const auto trajectory = [&](const char* name, auto function, const auto&... more) {
    module.def(name, function, "density"_a.none(false), "metric"_a, "point"_a, "momentum"_a,
               "step_size"_a, more...);
  };
  trajectory("leapfrog", leapfrog<T>, "n_steps"_a);
  trajectory("tree", tree<T>, "seed"_a, "max_depth"_a, "termination"_a, "threshold"_a = 0.0,
             "center"_a = py::none(), "window_depth"_a = 30);
  trajectory("windowed", windowed<T>, "seed"_a, "n_steps"_a, "window"_a);
  trajectory("discontinuous", discontinuous<T>, "seed"_a, "n_steps"_a, "coordinates"_a, "jumps"_a);
  trajectory("microcanonical", microcanonical<T>, "seed"_a, "n_steps"_a, "decoherence_length"_a,
             "tolerance"_a = kInfinity);
  module.def("langevin", langevin<T>, "density"_a.none(false), "point"_a, "velocity"_a, "rate"_a,
             "noise_scale"_a, "friction"_a, "batch_size"_a, "n_steps"_a, "seed"_a, "last_draw"_a);
}

}  // namespace

// The density's precision selects the overload.
void bind_dynamics(py::module_& module) {
  bind<float>(module);
  bind<double>(module);
  module.def("standard_normal", standard_normal, "size"_a, "seed"_a);
}

}  // namespace bayesnet
