// Random numbers for one call into the core. The seed comes from the chain's NumPy generator, so
// no random state outlives the call.
#pragma once

#include <cmath>

#include "../dispatch.hpp"

namespace bayesnet {

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  // SplitMix64 (Steele, Lea and Flood 2014).
  std::uint64_t bits() {
    std::uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
    return mixed ^ (mixed >> 31);
  }

  double uniform() { return double(bits() >> 11) * 0x1p-53; }
  double exponential() { return -std::log1p(-uniform()); }
  bool coin() { return bits() >> 63; }
  // True with probability min(1, exp(log_probability)); false for NaN.
  bool accept(double log_probability) { return uniform() < std::exp(log_probability); }
  Index below(Index bound) { return Index(bits() % std::uint64_t(bound)); }

 private:
  std::uint64_t state_;
};

// Vectors of standard normal variates.
class Noise {
 public:
  explicit Noise(Random& random) {
    for (auto& lanes : state_.words) {
      for (std::uint32_t& word : lanes) word = std::uint32_t(random.bits());
    }
  }

  template <class T>
  void fill(Index size, T* out) {
    kernels<T>().fill_normal(state_, size, out);
  }

 private:
  NoiseState state_;
};

}  // namespace bayesnet
