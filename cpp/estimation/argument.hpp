// The angle of a phasor, in lanes.
#pragma once

#include "core/complex.hpp"
#include "core/lanes.hpp"
#include "core/phasor.hpp"

namespace gridlane::GRIDLANE_ISA {

inline constexpr double half_turn = full_turn / 2;

// atan2(z.im, z.re), and 0 for z = 0.
template <class Real>
inline Real argument(const Complex<Real>& z) {
    constexpr double tan_eighth = 0.41421356237309503;
    constexpr int series_terms = 20;  // tan_eighth^41 / 41 < 1e-17
    const Real x = abs(z.re), y = abs(z.im);
    const Real low = min(x, y), high = max(max(x, y), broadcast<Real>(1e-300));
    const Mask<Real> near_diagonal = low > tan_eighth * high;
    const Real t = select(near_diagonal, low - high, low) / select(near_diagonal, low + high, high);
    Real sum{};
    for (int k = series_terms - 1; k >= 0; --k) sum = 1.0 / (2 * k + 1) - sum * (t * t);
    Real angle = t * sum + select(near_diagonal, broadcast<Real>(half_turn / 4), Real{});
    angle = select(y > x, half_turn / 2 - angle, angle);
    angle = select(z.re < 0.0, half_turn - angle, angle);
    return select(z.im < 0.0, -angle, angle);
}

}  // namespace gridlane::GRIDLANE_ISA
