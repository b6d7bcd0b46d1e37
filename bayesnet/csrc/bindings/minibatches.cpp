// Python's view of the minibatch sampler's steps.
#include "../dynamics/adam.hpp"
#include "exclusive.hpp"

namespace bayesnet {
namespace {

using namespace pybind11::literals;

// Each must lie inside both vectors, even when it is repeated so many times.
std::vector<Stretch> to_stretches(const py::object& rows, Index n_full, Index full_size,
                                  Index n_narrow, Index narrow_size) {
  std::vector<Stretch> stretches;
  for (const auto& [full, narrow, size] : rows.cast<std::vector<std::array<Index, 3>>>()) {
    require(full >= 0 && narrow >= 0 && size > 0 && size <= (full_size - full) / n_full &&
                size <= (narrow_size - narrow) / n_narrow,
            "A stretch of coordinates is out of range.");
    stretches.push_back({full, narrow, size});
  }
  return stretches;
}

Slots to_slots(const py::handle& column, Index last_batch, Index full_size, Index narrow_size) {
  const Array<Index> categories(column.attr("categories"));
  require(categories.ndim() == 2 && categories.size() > 0 && last_batch < categories.shape(0),
          "Each batch needs a line of slots.");
  Slots slots{{},
              to_vector<Index>(categories),
              to_vector<double>(column.attr("shares")),
              categories.shape(1)};
  const Index count = Index(slots.shares.size());
  require(count > 0, "A column needs a category.");
  for (const Index category : slots.categories) {
    require(category >= kAbsent && category < count, "A category is out of range.");
  }
  slots.lines = to_stretches(column.attr("lines"), count, full_size, slots.count, narrow_size);
  return slots;
}

// `state` is (3, coordinates): the position, and Adam's two averages. A new one is returned.
template <class T>
py::tuple adam(Density<T>& density, const py::object& narrowing, const Array<T>& state,
               const py::object& order, double rate, double mean_gain, double square_gain,
               double most_slot_rate, double slot_square_gain, double n_past_steps,
               std::uint64_t seed) {
  require(state.ndim() == 2 && state.shape(0) == 3, "state must have three rows.");
  const Index size = state.shape(1);
  const std::vector<Index> batches = to_vector<Index>(order);
  require(!batches.empty() && *std::min_element(batches.begin(), batches.end()) >= 0,
          "There must be batches, and none negative.");
  AdamSettings settings{to_stretches(narrowing.attr("shared"), 1, size, 1, density.dimension),
                        {},
                        rate,
                        mean_gain,
                        square_gain,
                        most_slot_rate,
                        slot_square_gain,
                        n_past_steps};
  const Index last = *std::max_element(batches.begin(), batches.end());
  for (const py::handle column : narrowing.attr("columns")) {
    settings.columns.push_back(to_slots(column, last, size, density.dimension));
  }
  Array<T> moved({Index(3), size}, state.data());
  T* values = moved.mutable_data();
  Random random(seed);
  const double log_density = with_density(density, [&] {
    return adam_steps<T>(density, settings, batches, {values, values + size, values + 2 * size},
                         random);
  });
  return py::make_tuple(moved, log_density);
}

template <class T>
void bind(py::module_& module) {
  module.def("adam", adam<T>, "density"_a.none(false), "narrowing"_a, "state"_a, "order"_a,
             "rate"_a, "mean_gain"_a, "square_gain"_a, "most_slot_rate"_a, "slot_square_gain"_a,
             "n_past_steps"_a, "seed"_a);
}

}  // namespace

void bind_minibatches(py::module_& module) {
  bind<float>(module);
  bind<double>(module);
}

}  // namespace bayesnet
