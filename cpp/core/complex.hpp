// Complex numbers whose parts are lanes. Complex<double> has the layout of NumPy's complex128.
// Nothing guards against overflow of |z|²: kernels scale their data first.
#pragma once
#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
struct Complex {
    Real re, im;

    friend GRIDLANE_INLINE Complex operator+(Complex a, Complex b) {
        return {a.re + b.re, a.im + b.im};
    }
    friend GRIDLANE_INLINE Complex operator-(Complex a, Complex b) {
        return {a.re - b.re, a.im - b.im};
    }
    friend GRIDLANE_INLINE Complex operator-(Complex a) { return {-a.re, -a.im}; }
    friend GRIDLANE_INLINE Complex operator*(Complex a, Complex b) {
        return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    }
    friend GRIDLANE_INLINE Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
    friend GRIDLANE_INLINE Complex operator*(Real a, Complex b) { return b * a; }
    friend GRIDLANE_INLINE Complex operator/(Complex a, Complex b) { return a * inverse(b); }
    GRIDLANE_INLINE Complex& operator+=(Complex b) { return *this = *this + b; }
    GRIDLANE_INLINE Complex& operator-=(Complex b) { return *this = *this - b; }
};

template <class Real>
GRIDLANE_INLINE Complex<Real> conj(Complex<Real> z) {
    return {z.re, -z.im};
}

// |z|²
template <class Real>
GRIDLANE_INLINE Real norm(Complex<Real> z) {
    return z.re * z.re + z.im * z.im;
}

template <class Real>
GRIDLANE_INLINE Real abs(Complex<Real> z) {
    return sqrt(norm(z));
}

template <class Real>
GRIDLANE_INLINE Complex<Real> inverse(Complex<Real> z) {
    return conj(z) * (1.0 / norm(z));
}

// sum + a·b and sum − a·b, grouped so that each is four fused multiply-adds.
template <class Real>
GRIDLANE_INLINE Complex<Real> add_product(Complex<Real> sum, Complex<Real> a, Complex<Real> b) {
    return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

template <class Real>
GRIDLANE_INLINE Complex<Real> subtract_product(Complex<Real> sum, Complex<Real> a,
                                               Complex<Real> b) {
    return {sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
}

template <class Bits, class Real>
GRIDLANE_INLINE Complex<Real> select(Bits mask, Complex<Real> yes, Complex<Real> no) {
    return {select(mask, yes.re, no.re), select(mask, yes.im, no.im)};
}

// The principal root.
template <class Real>
GRIDLANE_INLINE Complex<Real> sqrt(Complex<Real> z) {
    const Real larger = sqrt(0.5 * (abs(z) + abs(z.re)));
    const Real smaller = select(larger > 0.0, 0.5 * z.im / larger, Real{});
    return select(z.re >= 0.0, Complex<Real>{larger, smaller},
                  Complex<Real>{abs(smaller), select(z.im < 0.0, -larger, larger)});
}

template <class Real>
GRIDLANE_INLINE Complex<Real> broadcast(Complex<double> z) {
    return {broadcast<Real>(z.re), broadcast<Real>(z.im)};
}

template <class Real>
GRIDLANE_INLINE Complex<double> lane(const Complex<Real>& z, int index) {
    return {lane(z.re, index), lane(z.im, index)};
}

template <class Real>
GRIDLANE_INLINE void set_lane(Complex<Real>& z, int index, Complex<double> to) {
    set_lane(z.re, index, to.re);
    set_lane(z.im, index, to.im);
}

}  // namespace gridlane::GRIDLANE_ISA
