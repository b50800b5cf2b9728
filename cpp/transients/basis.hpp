// The real basis of a rational function. Poles are real, or adjacent conjugate pairs with the upper
// one first. A real pole a gives 1/(s − a); a pair gives 1/(s − a) + 1/(s − ā) and
// j/(s − a) − j/(s − ā), whose coefficients are the real and imaginary parts of a's residue.
#pragma once
#include "core/complex.hpp"

namespace gridlane::GRIDLANE_ISA {

// Calls take(index, value) for each basis function at s = jω, one frequency per lane.
template <class Take>
GRIDLANE_INLINE void for_each_basis(const double* poles, int count, Lanes omega, const Take& take) {
    for (int k = 0; k < count; ++k) {
        const Lanes damping = broadcast<Lanes>(-poles[2 * k]);
        const double ringing = poles[2 * k + 1];
        const Complex<Lanes> upper = inverse(Complex<Lanes>{damping, omega - ringing});
        if (ringing == 0.0) {
            take(k, upper);
            continue;
        }
        const Complex<Lanes> lower = inverse(Complex<Lanes>{damping, omega + ringing});
        take(k, upper + lower);
        take(++k, Complex<Lanes>{lower.im - upper.im, upper.re - lower.re});
    }
}

// A lane-wide read of every `stride`-th value that repeats the last of `available` values.
GRIDLANE_INLINE Lanes gather(const double* from, std::size_t stride, std::size_t available) {
    Lanes value{};
    for (int i = 0; i < width<Lanes>; ++i) {
        const std::size_t index = static_cast<std::size_t>(i) < available ? i : available - 1;
        set_lane(value, i, from[index * stride]);
    }
    return value;
}

// Sums start like this because GCC turns `= {}` into a slow string store, and then reloads them.
template <class T, int Count>
GRIDLANE_INLINE void clear(T (&sums)[Count]) {
    for (int i = 0; i < Count; ++i) sums[i] = T{};
}

// By halves, which stay in registers.
template <class Real>
GRIDLANE_INLINE double lane_sum(Real value) {
    if constexpr (width<Real> == 1) {
        return value;
    } else {
        LanesOf<width<Real> / 2> halves[2];
        std::memcpy(halves, &value, sizeof value);
        return lane_sum(halves[0] + halves[1]);
    }
}

}  // namespace gridlane::GRIDLANE_ISA
