// Arithmetic on numbers below 1e-308 is some hundred times slower on x86. Quantities that decay
// exponentially pass through that range, and nothing is lost by taking them as zero.
#pragma once
#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA {

// For this thread, while the object lives.
class FlushDenormals {
#if defined(__SSE2__)
  public:
    FlushDenormals() { _mm_setcsr(before_ | flush_results | flush_inputs); }
    ~FlushDenormals() { _mm_setcsr(before_); }
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;

  private:
    static constexpr unsigned flush_results = 0x8000, flush_inputs = 0x40;
    const unsigned before_ = _mm_getcsr();
#endif
};

}  // namespace gridlane::GRIDLANE_ISA
