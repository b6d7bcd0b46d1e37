// Python's view of densities: a network's posterior, or a callback.
#include <optional>

#include "descriptions.hpp"
#include "exclusive.hpp"

namespace bayesnet {
namespace {

using namespace pybind11::literals;

// function(position, rows or None, wants_gradient) returns (log density, gradient or None).
template <class T>
class Callback final : public Density<T> {
 public:
  Callback(py::function function, Index dimension, Index n_rows)
      : Density<T>(dimension, n_rows), function_(std::move(function)) {
    require(dimension > 0 && n_rows >= 0, "A density needs a positive dimension.");
  }

 private:
  double evaluate(const T* position, T* gradient, Rows rows) override {
    require(rows.batch == kAbsent, "A callback has no fixed batches.");
    const py::gil_scoped_acquire locked;
    const py::object batch =
        rows.indices ? py::object(Array<Index>(rows.count, rows.indices)) : py::none();
    const py::tuple result =
        function_(Array<T>(this->dimension, position), batch, gradient != nullptr);
    if (gradient) {
      const Array<T> values = py::object(result[1]);
      require_shape(values, {this->dimension}, "The gradient");
      std::copy_n(values.data(), this->dimension, gradient);
    }
    return py::float_(py::object(result[0]));
  }

  py::function function_;
};

// Lets Ctrl-C, or an exception from `check`, end a call.
template <class T>
std::unique_ptr<Density<T>> interruptible(Density<T>* density, py::object check) {
  std::unique_ptr<Density<T>> owned(density);
  owned->poll = [check = std::move(check)] {
    const py::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!check.is_none()) check();
  };
  return owned;
}

template <class T>
std::shared_ptr<Data<T>> make_data(const py::object& network, const py::array& inputs,
                                   const py::object& coding, const Array<double>& targets,
                                   const Array<double>& row_weights, const Array<Index>& sets) {
  const bool is_double = inputs.dtype().equal(py::dtype::of<double>());
  require(inputs.ndim() == 2 && (is_double || inputs.dtype().equal(py::dtype::of<float>())),
          "The inputs must be a float32 or float64 matrix.");
  const RawMatrix matrix{static_cast<const char*>(inputs.data()),
                         is_double,
                         inputs.shape(0),
                         inputs.shape(1),
                         inputs.strides(0),
                         inputs.strides(1)};
  auto mean = values_of<double>(coding, "cell_mean"),
       scale = values_of<double>(coding, "cell_scale");
  require(Index(mean.size()) == matrix.n_columns && mean.size() == scale.size(),
          "Each cell needs a mean and a scale.");
  require(matrix.n_rows <= kLargestSize, "The data may have at most 2**30 rows.");
  for (const Array<double>* each : {&targets, &row_weights}) {
    require(each->ndim() == 2 && each->shape(0) == matrix.n_rows && each->shape(1) > 0,
            "targets and row_weights must have a line of values for each row.");
  }
  Network described = to_network(network, coding);
  require_shape(sets, {matrix.n_rows, Index(described.intercepts.size())}, "sets");
  return std::make_shared<Data<T>>(
      std::move(described), matrix, std::move(mean), std::move(scale), targets.data(),
      targets.shape(1), row_weights.data(), row_weights.shape(1), sets.data(),
      std::make_shared<py::tuple>(py::make_tuple(inputs, targets, row_weights, sets)));
}

template <class T>
py::tuple evaluate(Density<T>& density, const Array<T>& position,
                   const std::optional<Array<Index>>& rows, bool wants_gradient) {
  const Buffer<T> at = to_buffer(position, density.dimension, "position");
  const Buffer<Index> batch = rows ? to_buffer(*rows, rows->size(), "rows") : Buffer<Index>();
  require(!rows || !batch.empty(), "A minibatch needs at least one row.");
  for (const Index row : batch) require(row >= 0 && row < density.n_rows, "A row is out of range.");
  Buffer<T> gradient(wants_gradient ? density.dimension : 0);
  const double value = with_density(density, [&] {
    return density(at.data(), wants_gradient ? gradient.data() : nullptr,
                   {rows ? batch.data() : nullptr, Index(batch.size())});
  });
  return py::make_tuple(value, wants_gradient ? py::object(to_array(gradient)) : py::none());
}

template <class T>
Array<T> transform(const py::object& layout, const Array<T>& positions) {
  const auto prior = to_prior(layout);
  require(positions.ndim() == 2, "positions must be a matrix.");
  const Index n_draws = positions.shape(0), dimension = prior->dimension();
  require_shape(positions, {n_draws, dimension}, "positions");
  Array<T> values({n_draws, dimension});
  Buffer<T> scales(dimension);
  for (Index start = 0; start < n_draws * dimension; start += dimension) {
    kernels<T>().transform(prior->view(), positions.data() + start, values.mutable_data() + start,
                           scales.data());
  }
  return values;
}

template <class T>
Array<T> outputs(const py::object& description, const Array<T>& weights, const Array<double>& cells,
                 const py::object& coding) {
  const Network network = to_network(description, coding);
  require(weights.ndim() == 2 && weights.shape(1) >= network.n_weights(),
          "weights must be a matrix with one full set of weights in each row.");
  const bool by_draw = cells.ndim() == 3;
  require(cells.ndim() == 2 || by_draw, "cells must be a matrix, or one for each draw.");
  const Index n_draws = weights.shape(0), stride = weights.shape(1), n_rows = cells.shape(by_draw);
  const Index n_cells = network.coding().n_cells();
  by_draw ? require_shape(cells, {n_draws, n_rows, n_cells}, "cells")
          : require_shape(cells, {n_rows, n_cells}, "cells");
  Array<T> result({n_draws, network.n_outputs(), n_rows});
  T* destination = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    predict(network, weights.data(), n_draws, stride, cells.data(), by_draw, n_rows, destination);
  }
  return result;
}

template <class T>
void bind(py::module_& module) {
  // Instances come from the functions below alone; __new__ would leave one uninitialised.
  const py::custom_type_setup sealed(
      [](PyHeapTypeObject* heap) { heap->ht_type.tp_flags |= Py_TPFLAGS_DISALLOW_INSTANTIATION; });
  py::class_<Data<T>, std::shared_ptr<Data<T>>>(module, "Data", py::is_final(), sealed);
  py::class_<Batches<T>, std::shared_ptr<Batches<T>>>(module, "Batches", py::is_final(), sealed);
  py::class_<Density<T>>(module, "Density", py::is_final(), sealed)
      .def("__call__", evaluate<T>, "position"_a, "rows"_a = py::none(), "gradient"_a = true)
      .def_property_readonly("n_gradients", [](Density<T>& self) { return self.n_gradients; });
  module.def("data", make_data<T>, "network"_a, "inputs"_a, "coding"_a, "targets"_a,
             "row_weights"_a, "sets"_a);
  module.def(
      "callback",
      [](py::function function, Index dimension, Index n_rows, py::object check) {
        return interruptible<T>(new Callback<T>(std::move(function), dimension, n_rows), check);
      },
      "function"_a, "dimension"_a, "n_rows"_a = 0, "check"_a = py::none());
  module.def(
      "posterior",
      [](std::shared_ptr<Data<T>> data, const py::sequence& heads, const py::object& layout,
         const py::object& shear, const py::object& directions, Index n_threads, py::object check,
         const py::object& anchors) {
        return interruptible<T>(
            new Posterior<T>(to_heads<T>(heads, anchors), to_prior(layout), data,
                             to_shear(shear, directions, *data), n_threads),
            check);
      },
      "data"_a.none(false), "heads"_a, "layout"_a, "shear"_a = py::none(),
      "directions"_a = py::none(), "n_threads"_a = 1, "check"_a = py::none(),
      "anchors"_a = py::none());
  module.def(
      "batches",
      [](std::shared_ptr<Data<T>> data, const Array<Index>& order, Index count, Index n_kept) {
        std::vector<Index> rows(order.data(), order.data() + order.size());
        return std::make_shared<Batches<T>>(data, std::move(rows), count, n_kept);
      },
      "data"_a.none(false), "order"_a, "count"_a, "n_kept"_a);
  module.def(
      "batched_posterior",
      [](std::shared_ptr<Batches<T>> batches, const py::sequence& heads, const py::object& layout,
         py::object check) {
        return interruptible<T>(new Posterior<T>(to_heads<T>(heads, py::none()), to_prior(layout),
                                                 batches->data, {}, 1, batches),
                                check);
      },
      "batches"_a.none(false), "heads"_a, "layout"_a, "check"_a = py::none());
  module.def("transform", transform<T>, "layout"_a, "positions"_a);
  module.def("outputs", outputs<T>, "network"_a, "weights"_a, "cells"_a, "coding"_a);
}

}  // namespace

void bind_densities(py::module_& float32, py::module_& float64) {
  bind<float>(float32);
  bind<double>(float64);
}

}  // namespace bayesnet
