// A factor C of the inverse metric, C C' being an estimate of the posterior covariance.
//
// Integrators keep their momentum whitened (C' p, a standard normal vector), so they need only
// products with C and C', and the kinetic energy and U-turn test are the same for every metric.
#pragma once

#include <algorithm>

#include "../dispatch.hpp"
#include "../support.hpp"

namespace bayesnet {

// C = diag(scale) M, where M is `factor` if there is one, else I + basis' diag(stretch) basis.
template <class T>
struct Metric {
  Index size = 0, rank = 0;  // Coordinates past `size` are held still.
  const T* scale = nullptr;
  const T* factor = nullptr;                     // lower triangular, (size, size)
  const T *basis = nullptr, *stretch = nullptr;  // (rank, size) and (rank,)

  bool is_diagonal() const { return !factor && rank == 0; }

  void color(const T* white, T* out) const {
    const auto& math = kernels<T>();
    if (factor) {
      for (Index i = 0; i < size; ++i) out[i] = T(math.dot(i + 1, factor + i * size, white));
    } else if (rank > 0) {
      std::copy_n(white, size, out);
      stretch_along_basis(out);
    }
    math.multiply(size, scale, factor || rank > 0 ? out : white, out);
  }

  void whiten(const T* gradient, T* out) const {
    const auto& math = kernels<T>();
    if (factor) {
      std::fill_n(out, size, T(0));
      for (Index i = 0; i < size; ++i) {
        math.combine(i + 1, 1, out, scale[i] * gradient[i], factor + i * size, out);
      }
    } else {
      math.multiply(size, scale, gradient, out);
      stretch_along_basis(out);
    }
  }

 private:
  // The basis is orthonormal, so its directions can be taken one at a time, in place.
  void stretch_along_basis(T* values) const {
    const auto& math = kernels<T>();
    for (Index k = 0; k < rank; ++k) {
      const T* direction = basis + k * size;
      math.combine(size, 1, values, stretch[k] * T(math.dot(size, direction, values)), direction,
                   values);
    }
  }
};

}  // namespace bayesnet
