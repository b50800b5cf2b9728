// exp(j angle) for a set of lanes, without a branch or a table.
#pragma once

#include "core/complex.hpp"
#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA {

constexpr double full_turn = 6.283185307179586;

// The same angle within half a turn of zero.
template <class Real>
GRIDLANE_INLINE Real principal_angle(Real angle) {
    constexpr double rounder = 6755399441055744.0;  // 1.5 * 2^52: adding it drops the fraction
    const Real turns = (angle * (1.0 / full_turn) + rounder) - rounder;
    return angle - turns * full_turn;
}

// Taylor series at a quarter of the angle, then two doublings. The error is below 1e-15 for
// angles of a few turns.
template <class Real>
GRIDLANE_INLINE Complex<Real> unit_phasor(Real angle) {
    const Real x = 0.25 * principal_angle(angle);
    const Real x2 = x * x;
    Real sine = x2 * (-1.0 / 1307674368000.0) + 1.0 / 6227020800.0;
    sine = sine * x2 - 1.0 / 39916800.0;
    sine = sine * x2 + 1.0 / 362880.0;
    sine = sine * x2 - 1.0 / 5040.0;
    sine = sine * x2 + 1.0 / 120.0;
    sine = sine * x2 - 1.0 / 6.0;
    sine = sine * (x2 * x) + x;
    Real cosine = x2 * (1.0 / 20922789888000.0) - 1.0 / 87178291200.0;
    cosine = cosine * x2 + 1.0 / 479001600.0;
    cosine = cosine * x2 - 1.0 / 3628800.0;
    cosine = cosine * x2 + 1.0 / 40320.0;
    cosine = cosine * x2 - 1.0 / 720.0;
    cosine = cosine * x2 + 1.0 / 24.0;
    cosine = cosine * x2 - 0.5;
    cosine = cosine * x2 + 1.0;
    const Real half_sine = (sine + sine) * cosine;
    const Real half_cosine = 1.0 - (sine + sine) * sine;
    return {1.0 - (half_sine + half_sine) * half_sine, (half_sine + half_sine) * half_cosine};
}

}  // namespace gridlane::GRIDLANE_ISA
