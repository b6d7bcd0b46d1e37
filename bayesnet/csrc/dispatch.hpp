// The choice of CPU target, made once, when the module is imported.
#pragma once

#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels/kernels.hpp"

namespace bayesnet {

struct CpuTarget {
  std::string name;
  const KernelSet* kernels;
};

// From the slowest to the fastest.
inline std::vector<CpuTarget> supported_targets() {
  std::vector<CpuTarget> targets{{"baseline", &kernels_baseline}};
#ifdef BAYESNET_X86_TARGETS
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return targets;
  targets.push_back({"avx2", &kernels_avx2});
#ifndef BAYESNET_EMULATED
  if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
      !__builtin_cpu_supports("avx512vl")) {
    return targets;
  }
#endif
  targets.push_back({"avx512", &kernels_avx512});
#endif
  return targets;
}

// BAYESNET_CPU is a ceiling: it never selects a target that this processor lacks.
inline CpuTarget choose_target() {
  const char* variable = std::getenv("BAYESNET_CPU");
  const std::string ceiling = variable && *variable ? variable : "avx512";
  if (ceiling != "baseline" && ceiling != "avx2" && ceiling != "avx512") {
    throw std::invalid_argument("BAYESNET_CPU is '" + ceiling +
                                "'; set it to 'baseline', 'avx2' or 'avx512', or unset it.");
  }
  const auto targets = supported_targets();
  for (const CpuTarget& target : targets) {
    if (target.name == ceiling) return target;
  }
  return targets.back();
}

inline const CpuTarget& cpu_target() {
  static const CpuTarget target = choose_target();
  return target;
}

template <class T>
const Kernels<T>& kernels() {
  if constexpr (sizeof(T) == 4) {
    return cpu_target().kernels->float32;
  } else {
    return cpu_target().kernels->float64;
  }
}

}  // namespace bayesnet
