// Running a density without the GIL.
#pragma once

#include "../density.hpp"
#include "arrays.hpp"

namespace bayesnet {

// Calls work() with the GIL released and the density reserved.
template <class T, class Work>
auto with_density(Density<T>& density, Work work) {
  if (density.busy.exchange(true)) {
    throw std::runtime_error("This density is in use; give each thread its own.");
  }
  struct Release {
    std::atomic<bool>& busy;
    ~Release() { busy = false; }
  } release{density.busy};
  const py::gil_scoped_release unlocked;
  return work();
}

}  // namespace bayesnet
