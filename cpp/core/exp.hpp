// The exponential function for a set of lanes.
#pragma once
#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA {

// Good to 4e-16 for |x| ≤ 700, to which x is clamped.
template <class Real>
GRIDLANE_INLINE Real exp(Real x) {
    x = min(broadcast<Real>(700), max(broadcast<Real>(-700), x));
    if constexpr (width<Real> == 1) {
        return ::exp(x);
    } else {
        // x = k ln 2 + r. Adding 1.5·2^52 leaves the whole number k in the lowest bits.
        constexpr double rounder = 6755399441055744.0;
        const Real shifted = x * 1.4426950408889634 + rounder;
        const Real k = shifted - rounder;
        const Real r = (x - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
        Real series = broadcast<Real>(1);
        for (int term = 13; term > 0; --term) series = series * (r * (1.0 / term)) + 1.0;
        return series * (Real)((((Mask<Real>)shifted + 1023) & 0x7FF) << 52);
    }
}

}  // namespace gridlane::GRIDLANE_ISA
