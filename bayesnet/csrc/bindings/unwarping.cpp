// Python's view of predictions under the learned likelihood.
#include "../statistics/places.hpp"
#include "arrays.hpp"

namespace bayesnet {
namespace {

using namespace pybind11::literals;

// The (draws, rows) means of y, or its variances. `shocks` is (draws, 3), `nodes` is the levels and
// the values before and after them, as (draws, 3, nodes), and `reaches` is (2, rows).
template <class T>
Array<T> unwarp(const Array<T>& locations, const Array<T>& scales, const Array<T>& shocks,
                const Array<T>& nodes, const Array<T>& slopes, const Array<T>& reaches,
                bool wants_variance) {
  require(locations.ndim() == 2 && nodes.ndim() == 3 && nodes.shape(2) > 0,
          "locations must be a matrix, and there must be a node.");
  const Index n_draws = locations.shape(0), n_rows = locations.shape(1), n_nodes = nodes.shape(2);
  require_shape(scales, {n_draws, n_rows}, "scales");
  require_shape(shocks, {n_draws, 3}, "shocks");
  require_shape(nodes, {n_draws, 3, n_nodes}, "nodes");
  require_shape(slopes, {n_draws, n_nodes + 1}, "slopes");
  require_shape(reaches, {2, n_rows}, "reaches");
  Array<T> result({n_draws, n_rows});
  T* destination = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    [[maybe_unused]] const FlushDenormals mode;
    for (Index draw = 0, at = 0; draw < n_draws; ++draw, at += n_rows) {
      const T *levels = nodes.data() + 3 * draw * n_nodes, *shock = shocks.data() + 3 * draw;
      kernels<T>().unwarp({levels, levels + n_nodes, levels + 2 * n_nodes,
                           slopes.data() + draw * (n_nodes + 1), n_nodes},
                          {shock[0], shock[1], shock[2]},
                          {locations.data() + at, scales.data() + at, reaches.data(),
                           reaches.data() + n_rows, n_rows},
                          wants_variance, destination + at);
    }
  }
  return result;
}

// The (draws, rows) log probabilities or densities of warped y. `shocks` is (draws, 3), `levels` is
// (draws, nodes), and `places` is (2, rows).
Array<double> warped_logs(const Array<double>& locations, const Array<double>& variances,
                          const Array<double>& shocks, const Array<double>& levels,
                          const Array<double>& places) {
  require(locations.ndim() == 2 && levels.ndim() == 2 && levels.shape(1) > 1,
          "locations must be a matrix, and there must be a piece.");
  const Index n_draws = locations.shape(0), n_rows = locations.shape(1), n_nodes = levels.shape(1);
  require_shape(variances, {n_draws, n_rows}, "variances");
  require_shape(shocks, {n_draws, 3}, "shocks");
  require_shape(levels, {n_draws, n_nodes}, "levels");
  require_shape(places, {2, n_rows}, "places");
  Array<double> result({n_draws, n_rows});
  double* destination = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    [[maybe_unused]] const FlushDenormals mode;
    for (Index draw = 0, at = 0; draw < n_draws; ++draw, at += n_rows) {
      const double* shock = shocks.data() + 3 * draw;
      kernels<double>().warped_logs(levels.data() + draw * n_nodes, n_nodes - 1,
                                    {shock[0], shock[1], shock[2]},
                                    {places.data(), places.data() + n_rows, locations.data() + at,
                                     variances.data() + at, n_rows},
                                    destination + at);
    }
  }
  return result;
}

// The (rows, probabilities) places of quantiles. `locations` and `scales` are (rows, draws),
// `shocks` is (3, draws) and `levels` is (nodes, draws).
Array<double> quantile_places(const Array<float>& locations, const Array<float>& scales,
                              const Array<float>& shocks, const Array<float>& levels,
                              const Array<double>& probabilities, const Array<double>& standards,
                              bool bisects) {
  require(
      locations.ndim() == 2 && locations.shape(1) > 0 && levels.ndim() == 2 && levels.shape(0) > 1,
      "locations must be a matrix, and there must be a piece.");
  const Index n_rows = locations.shape(0), n_draws = locations.shape(1),
              count = probabilities.size();
  require_shape(scales, {n_rows, n_draws}, "scales");
  require_shape(shocks, {3, n_draws}, "shocks");
  require_shape(levels, {levels.shape(0), n_draws}, "levels");
  require_shape(standards, {count}, "standards");
  Array<double> result({n_rows, count});
  double* destination = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    [[maybe_unused]] const FlushDenormals mode;
    const PlaceFinder find(levels.data(), levels.shape(0), n_draws);
    const float *chances = shocks.data(), *shock_means = chances + n_draws;
    Buffer<float> narrow(n_draws), wide(n_draws);
    for (Index row = 0; row < n_rows; ++row) {
      const float *centers = locations.data() + row * n_draws, *own = scales.data() + row * n_draws;
      double sum = 0, squares = 0;
#pragma omp simd reduction(+ : sum, squares)
      for (Index i = 0; i < n_draws; ++i) {
        const float variance = own[i] * own[i];
        narrow[i] = 1 / own[i], wide[i] = 1 / std::sqrt(variance + shock_means[n_draws + i]);
        const double offset = centers[i] - centers[0];
        sum += offset, squares += offset * offset + variance;
      }
      const double shift = sum / n_draws, deviation = std::sqrt(squares / n_draws - shift * shift);
      const WarpedDraws draws{levels.data(), centers,     narrow.data(), wide.data(),
                              chances,       shock_means, n_draws};
      for (Index k = 0; k < count; ++k) {
        *destination++ = find(draws, centers[0] + shift, deviation, probabilities.data()[k],
                              standards.data()[k], bisects);
      }
    }
  }
  return result;
}

template <class T>
void bind(py::module_& module) {
  module.def("unwarp", unwarp<T>, "locations"_a, "scales"_a, "shocks"_a, "nodes"_a, "slopes"_a,
             "reaches"_a, "wants_variance"_a);
}

}  // namespace

void bind_unwarping(py::module_& module, py::module_& float32, py::module_& float64) {
  bind<float>(float32);
  bind<double>(float64);
  module.def("warped_logs", warped_logs, "locations"_a, "variances"_a, "shocks"_a, "levels"_a,
             "places"_a);
  module.def("quantile_places", quantile_places, "locations"_a, "scales"_a, "shocks"_a, "levels"_a,
             "probabilities"_a, "standards"_a, "bisects"_a = false);
}

}  // namespace bayesnet
