// Python's view of what is computed from stored draws.
#include <optional>

#include "../statistics/pareto.hpp"
#include "../statistics/quantiles.hpp"
#include "arrays.hpp"

namespace bayesnet {
namespace {

using namespace pybind11::literals;

// Returns solve(components, level, standard) for each of the (rows, levels) `levels`. `locations`
// is (rows, draws); `scales` and `shares` are too, or have one row for all.
template <class Solve>
Array<double> each_quantile(const Array<double>& locations, const Array<double>& scales,
                            const Array<double>& shares, const Array<double>& levels,
                            const Array<double>& standards, Solve solve) {
  require(locations.ndim() == 2 && locations.shape(1) > 0 && levels.ndim() == 2,
          "Locations and levels must be matrices.");
  const Index n_rows = locations.shape(0), n_draws = locations.shape(1), n_levels = levels.shape(1);
  const auto step_of = [&](const Array<double>& values, const char* name) {
    const bool is_shared = values.size() == n_draws;
    require_shape(values, {is_shared ? 1 : n_rows, n_draws}, name);
    require(std::none_of(values.data(), values.data() + values.size(),
                         [](double value) { return value < 0; }),
            "Scales and shares must not be negative.");
    return is_shared ? 0 : n_draws;
  };
  const Index scales_step = step_of(scales, "scales"), shares_step = step_of(shares, "shares");
  require_shape(levels, {n_rows, n_levels}, "levels");
  require_shape(standards, {n_rows, n_levels}, "standards");
  Array<double> result({n_rows, n_levels});
  double* destination = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    for (Index at = 0; at < n_rows * n_levels; ++at) {
      const Index row = at / n_levels;
      const Components parts{locations.data() + row * n_draws, scales.data() + row * scales_step,
                             shares.data() + row * shares_step, n_draws};
      destination[at] = solve(parts, levels.data()[at], standards.data()[at]);
    }
  }
  return result;
}

Array<double> symmetric_quantiles(const Array<double>& locations, const Array<double>& scales,
                                  const Array<double>& shares, const Array<double>& levels,
                                  const Array<double>& standards, const Array<float>& tail,
                                  bool bisects) {
  require(tail.size() >= 2 && tail.size() <= 1 << 20, "The table of the tail has a bad length.");
  const TailTable table{tail.data(), tail.size() - 1};
  Buffer<double> mirrored;
  return each_quantile(locations, scales, shares, levels, standards,
                       [&](Components parts, double level, double standard) {
                         if (level <= 0.5) {
                           return symmetric_quantile(table, parts, level, standard, bisects);
                         }
                         mirrored.assign(parts.locations, parts.locations + parts.count);
                         for (double& location : mirrored) location = -location;
                         parts.locations = mirrored.data();
                         return -symmetric_quantile(table, parts, 1 - level, -standard, bisects);
                       });
}

Array<double> count_quantiles(const Array<double>& means, const Array<double>& shapes,
                              const Array<double>& levels, const Array<double>& standards) {
  return each_quantile(means, shapes, shapes, levels, standards, count_quantile);
}

// From (quantities, chains, draws) to their effective sizes and R-hats, as (2, quantities).
Array<double> mixing(const Array<double>& values, const std::optional<Array<double>>& scores) {
  require(values.ndim() == 3 && values.shape(1) >= 2 && values.shape(2) >= 2,
          "values must have two chains of two draws.");
  const Index n_quantities = values.shape(0), size = values.shape(1) * values.shape(2);
  if (scores) require_shape(*scores, {2 * size - 1}, "scores");
  Array<double> result({Index(2), n_quantities});
  double* sizes = result.mutable_data();
  Mixing judge(values.shape(1), values.shape(2));
  {
    const py::gil_scoped_release unlocked;
    for (Index i = 0; i < n_quantities; ++i) {
      const double* draws = values.data() + i * size;
      const bool is_finite =
          std::all_of(draws, draws + size, [](double x) { return std::isfinite(x); });
      std::tie(sizes[i], sizes[n_quantities + i]) = !is_finite ? std::pair<double, double>(NAN, NAN)
                                                    : scores   ? judge.ranked(draws, scores->data())
                                                               : judge.plain(draws);
    }
  }
  return result;
}

// Returns the (rows, draws) log ratios with their tails smoothed, and each row's Pareto shape.
py::tuple smooth_tails(const Array<double>& log_ratios, const Array<Index>& tail_lengths) {
  require(log_ratios.ndim() == 2, "log_ratios must be a matrix.");
  const Index n_rows = log_ratios.shape(0), n_draws = log_ratios.shape(1),
              *lengths = tail_lengths.data();
  require_shape(tail_lengths, {n_rows}, "tail_lengths");
  require(std::all_of(lengths, lengths + n_rows,
                      [=](Index length) { return length <= 4 || length < n_draws; }),
          "A tail must be shorter than the draws.");
  Array<double> smoothed({n_rows, n_draws}, log_ratios.data()), shapes(n_rows);
  double *values = smoothed.mutable_data(), *shape = shapes.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    Sorter sort;
    for (Index row = 0; row < n_rows; ++row)
      shape[row] = smooth_tail(values + row * n_draws, n_draws, lengths[row], sort);
  }
  return py::make_tuple(smoothed, shapes);
}

}  // namespace

void bind_statistics(py::module_& module) {
  module.def("symmetric_quantiles", symmetric_quantiles, "locations"_a, "scales"_a, "shares"_a,
             "levels"_a, "standards"_a, "tail"_a, "bisects"_a = false);
  module.def("mixing", mixing, "values"_a, "scores"_a = py::none());
  module.def("smooth_tails", smooth_tails, "log_ratios"_a, "tail_lengths"_a);
  module.def("count_quantiles", count_quantiles, "means"_a, "shapes"_a, "levels"_a, "standards"_a);
}

}  // namespace bayesnet
