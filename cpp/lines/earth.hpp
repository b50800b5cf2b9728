// The earth-return integrals of Carson (overhead) and Pollaczek (buried):
//     J = ∫ exp(−h·a) cos(xλ) / (λ + u) dλ over λ > 0,   u = √(λ² + γ²),   a = λ or u.
// Each of the cosine's two exponentials is integrated along a ray λ = exp(w + jφ) on which it
// decays without crossing a branch point. The trapezoid rule in w then converges geometrically.
#pragma once
#include "core/complex.hpp"
#include "core/denormals.hpp"
#include "core/exp.hpp"
#include "core/phasor.hpp"
#include "lines/kernels.hpp"

namespace gridlane::GRIDLANE_ISA::line {

// The integral of exp(−h·a − jxλ) / (λ + u), for x of either sign.
inline Complex<double> along_ray(bool buried, Complex<double> gamma, double h, double x) {
    using lines::pi;
    using C = Complex<Lanes>;
    constexpr double step_per_sector = 0.08;   // the error is about exp(−π / 0.08)
    constexpr double narrowest_sector = 1e-4;  // bounds the work; no accepted line comes near it
    constexpr double flat_below = 18.5;  // e-folds of λ; the integrand is constant to e^−18.5 there
    constexpr double decayed_by = 45;    // e-folds of the integrand

    const double theta = ::atan2(x, h), distance = ::hypot(h, x), size = abs(gamma);
    const double lowest = max(::atan2(gamma.im, gamma.re) - pi / 2, -pi / 2 - theta);
    const double highest = min(pi / 2 - theta, pi / 2);
    const double phi = (lowest + highest) / 2;
    const double step = step_per_sector * max(min(highest - lowest, pi / 2), narrowest_sector);
    const double first = ::log(min(size, 1 / distance)) - flat_below;
    const double last = ::log(decayed_by / (distance * ::cos(phi + theta)) + 3 * size);

    const Complex<double> direction{::cos(phi), ::sin(phi)};
    const C ray = broadcast<Lanes>(direction), gamma2 = broadcast<Lanes>(gamma * gamma);
    Lanes offsets{};
    for (int i = 0; i < width<Lanes>; ++i) set_lane(offsets, i, i);
    C sums{};
    for (int k = 0; first + k * step < last; k += width<Lanes>) {
        const C lambda = ray * exp(first + (offsets + double(k)) * step);
        const C u = sqrt(lambda * lambda + gamma2);
        const C a = buried ? u : lambda;
        const C decay = exp(x * lambda.im - h * a.re) * unit_phasor(-x * lambda.re - h * a.im);
        sums += decay * lambda / (lambda + u);
    }

    // The samples below the first form a geometric series.
    Complex<double> sum = direction / gamma * (::exp(first) / ::expm1(step));
    if (buried) sum = sum * unit_phasor(-h * gamma.im) * ::exp(-h * gamma.re);
    for (int i = 0; i < width<Lanes>; ++i) sum += lane(sums, i);
    return sum * step;
}

inline void earth_integral(bool buried, const double* gamma, double h, double x, double* j) {
    [[maybe_unused]] const FlushDenormals flush;
    const Complex<double> earth{gamma[0], gamma[1]};
    const Complex<double> one = along_ray(buried, earth, h, x);
    const Complex<double> other = x == 0 ? one : along_ray(buried, earth, h, -x);
    j[0] = (one.re + other.re) / 2;
    j[1] = (one.im + other.im) / 2;
}

}  // namespace gridlane::GRIDLANE_ISA::line
