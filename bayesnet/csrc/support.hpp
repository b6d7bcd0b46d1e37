// Aligned buffers, argument checks and the floating-point mode.
#pragma once

#include <new>
#include <stdexcept>
#include <vector>

#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "kernels/kernels.hpp"

namespace bayesnet {

// Reaches Python as a ValueError.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

constexpr Index ceiling_divide(Index value, Index by) { return (value + by - 1) / by; }

template <class T>
struct AlignedAllocator {
  using value_type = T;
  AlignedAllocator() = default;
  template <class U>
  AlignedAllocator(const AlignedAllocator<U>&) {}
  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t(kAlignment)));
  }
  void deallocate(T* data, std::size_t) { ::operator delete(data, std::align_val_t(kAlignment)); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

// Saturated units and shrunken weights make denormal numbers, which many x86 processors handle a
// hundred times more slowly. This treats them as zero while it lives, in this thread alone.
class FlushDenormals {
#ifdef __SSE__
 public:
  FlushDenormals() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved_); }

 private:
  const unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace bayesnet
