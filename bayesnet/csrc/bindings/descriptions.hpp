// From Python's descriptions of a model's parts to the core's own.
#pragma once

#include "../network/posterior.hpp"
#include "arrays.hpp"

namespace bayesnet {

template <class Value>
Value field(const py::handle& object, const char* name) {
  return object.attr(name).cast<Value>();
}

template <class Value>
std::vector<Value> values_of(const py::handle& object, const char* name) {
  return to_vector<Value>(object.attr(name));
}

inline std::optional<Basis> to_basis(const py::handle& basis) {
  if (basis.is_none()) return {};
  const py::object lines = basis.attr("lines");
  return Basis{{values_of<double>(basis, "knots"), values_of<Index>(basis, "starts"),
                values_of<Index>(basis, "references"), values_of<double>(basis, "reaches")},
               field<Index>(basis, "n_curves"),
               values_of<Index>(lines, "indptr"),
               values_of<Index>(lines, "indices"),
               values_of<double>(lines, "data")};
}

inline Placement to_placement(const py::handle& placement) {
  std::vector<Patch> patches;
  for (const auto& at : field<std::vector<std::array<Index, 5>>>(placement, "patches")) {
    patches.push_back({at[0], at[1], at[2], at[3], at[4]});
  }
  return {field<Index>(placement, "n_weights"),
          field<std::vector<std::array<Index, 2>>>(placement, "layers"),
          std::move(patches),
          field<Index>(placement, "n_skipping"),
          field<Index>(placement, "n_additive"),
          field<std::vector<std::array<Index, 2>>>(placement, "intercepts"),
          field<Index>(placement, "n_paired")};
}

inline Network to_network(const py::handle& network, const py::handle& coding) {
  return {
      {values_of<Index>(coding, "counts"), values_of<double>(coding, "levels")},
      field<std::vector<Index>>(network, "widths"),
      to_enum<Activation>(network.attr("activation"), {{"identity", Activation::identity},
                                                       {"relu", Activation::relu},
                                                       {"tanh", Activation::tanh},
                                                       {"logistic", Activation::logistic},
                                                       {"gelu", Activation::gelu},
                                                       {"smooth_relu", Activation::smooth_relu}}),
      to_basis(network.attr("basis")),
      to_placement(network.attr("placement"))};
}

inline Observation to_observation(const py::handle& head) {
  const py::object likelihood = head.attr("likelihood");
  const auto noise_output = field<std::optional<Index>>(head, "noise_output");
  return {to_enum<Likelihood>(likelihood.attr("name"),
                              {{"logit", Likelihood::logit},
                               {"probit", Likelihood::probit},
                               {"softmax", Likelihood::softmax},
                               {"gaussian", Likelihood::gaussian},
                               {"student_t", Likelihood::student_t},
                               {"poisson", Likelihood::poisson},
                               {"negative_binomial", Likelihood::negative_binomial},
                               {"lognormal", Likelihood::lognormal},
                               {"hurdle_lognormal", Likelihood::hurdle},
                               {"learned", Likelihood::learned}}),
          field<Index>(head, "first_output"),
          field<Index>(likelihood, "n_outputs"),
          noise_output.value_or(kAbsent),
          field<double>(likelihood, "degrees_of_freedom"),
          field<double>(likelihood, "log_noise"),
          field<bool>(likelihood, "learns_noise"),
          field<double>(likelihood, "least_noise"),
          field<Index>(likelihood, "n_pieces"),
          field<bool>(likelihood, "of_rates"),
          field<bool>(likelihood, "is_censored"),
          field<bool>(likelihood, "has_entry")};
}

template <class T>
Warp<T> to_warp(const py::handle& likelihood) {
  const py::object warp = likelihood.attr("warp");
  return Warp<T>({values_of<double>(warp, "base"), values_of<double>(warp, "design"),
                  values_of<double>(warp, "sizing"), values_of<double>(warp, "centering"),
                  field<double>(warp, "center"), field<double>(likelihood, "shock_log_odds"),
                  field<double>(likelihood, "shock_ratio_log_odds"),
                  field<double>(likelihood, "usual_shock_ratio"),
                  field<double>(likelihood, "shock_reach"), field<double>(likelihood, "log_noise"),
                  field<double>(likelihood, "least_noise")});
}

// `anchors` is None, or has for each head None or a matrix.
template <class T>
std::vector<Head<T>> to_heads(const py::sequence& described, const py::object& anchors) {
  std::vector<Head<T>> heads;
  for (const py::object each : described) {
    const py::object likelihood = each.attr("likelihood");
    Head<T> head{to_observation(each),
                 field<Index>(each, "first_parameter"),
                 field<Index>(likelihood, "n_parameters"),
                 field<bool>(likelihood, "is_coupled"),
                 {},
                 {}};
    if (head.observation.likelihood == Likelihood::learned)
      head.warp.emplace(to_warp<T>(likelihood));
    const py::object own = anchors.is_none() ? anchors : anchors[py::int_(heads.size())];
    if (!own.is_none()) head.anchors = to_vector<double>(own);
    heads.push_back(std::move(head));
  }
  return heads;
}

inline std::shared_ptr<Prior> to_prior(const py::handle& layout) {
  std::vector<Block> blocks;
  std::vector<BlockArrays> arrays;
  std::vector<Hyperparameters> factors;
  for (const py::handle block : layout.attr("blocks")) {
    const py::dict links = block.attr("links");
    const auto link = [&](const char* role) {
      return links.contains(role) ? links[role].cast<Index>() : kAbsent;
    };
    blocks.push_back({field<Index>(block, "offset"), field<Index>(block, "rows"),
                      field<Index>(block, "columns"), field<double>(block, "scale"),
                      field<bool>(block, "centered"), link("layer"), link("input"), link("gate"),
                      link("unit"), link("local"), link("slab"), nullptr, nullptr, nullptr, 0,
                      nullptr, field<double>(block, "centering")});
    arrays.push_back({values_of<Index>(block, "groups"),
                      values_of<float>(block, "directions"),
                      values_of<float>(block, "signs"),
                      {}});
  }
  for (const py::handle factor : layout.attr("hyperparameters")) {
    factors.push_back(
        {to_enum<Hyperprior>(factor.attr("family"), {{"log_normal", Hyperprior::log_normal},
                                                     {"inverse_gamma", Hyperprior::inverse_gamma},
                                                     {"half_cauchy", Hyperprior::half_cauchy},
                                                     {"damped_square", Hyperprior::damped_square},
                                                     {"indicator", Hyperprior::indicator}}),
         field<Index>(factor, "offset"), field<Index>(factor, "size"),
         field<double>(factor, "first"), field<double>(factor, "second"),
         field<double>(factor, "floor"), field<double>(factor, "limit")});
  }
  return std::make_shared<Prior>(std::move(blocks), std::move(arrays), std::move(factors));
}

// `directions` is the (directions, rows) outputs of the shear's basis.
template <class T>
std::optional<Shear<T>> to_shear(const py::handle& shear, const py::object& directions,
                                 const Data<T>& data) {
  if (shear.is_none()) return {};
  const Array<T> basis(shear.attr("basis")), outputs(directions),
      curvatures(shear.attr("curvatures"));
  const Array<double> offset(shear.attr("offset")), response(shear.attr("response")),
      covariance(shear.attr("covariance"));
  require(basis.ndim() == 2 && basis.size() > 0, "A shear's basis must be a matrix.");
  const Index count = basis.shape(0), n_outputs = data.network.n_last_units();
  require_shape(outputs, {count, data.tiling.n_rows}, "A shear's directions");
  require_shape(curvatures, {n_outputs, data.tiling.n_rows}, "A shear's curvatures");
  require_shape(offset, {n_outputs, count}, "A shear's offset");
  require_shape(response, {n_outputs, count, count}, "A shear's response");
  require_shape(covariance, {n_outputs, count, count}, "A shear's covariance");
  ShearArrays<T> arrays{field<Index>(shear, "start"),
                        basis.shape(1),
                        count,
                        basis.data(),
                        outputs.data(),
                        curvatures.data(),
                        offset.data(),
                        response.data(),
                        covariance.data()};
  const py::object rescaling = shear.attr("rescaling");
  if (rescaling.is_none()) return Shear<T>(arrays, data.tiling, n_outputs);
  const Array<double> axes(rescaling.attr("axes")), shares(rescaling.attr("shares"));
  require_shape(axes, {n_outputs, count, count}, "A shear's axes");
  require_shape(shares, {n_outputs, count}, "A shear's shares");
  arrays.scale = field<Index>(rescaling, "coordinate");
  arrays.n_fixed = field<Index>(rescaling, "n_fixed");
  require(arrays.scale >= 0 && arrays.n_fixed >= 0 && arrays.n_fixed <= count,
          "A shear's rescaling is out of range.");
  arrays.axes = axes.data(), arrays.shares = shares.data();
  return Shear<T>(arrays, data.tiling, n_outputs);
}

}  // namespace bayesnet
