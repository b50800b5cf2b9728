// Products of small complex matrices whose entries are lanes.
#pragma once
#include "core/complex.hpp"

namespace gridlane::GRIDLANE_ISA::line {

// The sum of a[k·a_step]·b[k·b_step].
template <class Real>
GRIDLANE_INLINE Complex<Real> dot(int count, const Complex<Real>* a, const Complex<Real>* b,
                                  int a_step = 1, int b_step = 1) {
    Real rr{}, ii{}, ri{}, ir{};  // four independent chains hide the latency
    for (int k = 0; k < count; ++k) {
        const Complex<Real>&x = a[k * a_step], &y = b[k * b_step];
        rr += x.re * y.re, ii += x.im * y.im;
        ri += x.re * y.im, ir += x.im * y.re;
    }
    return {rr - ii, ri + ir};
}

// The k from `first` to before `last` at which a factor is not zero. An empty range skips the
// entry.
struct Terms {
    int first, last;
};

// Calls keep(i, j, Σ a[i·a_row + k·a_step]·b[j·n + k]) for all i and j, over terms(i, j). Entries
// go two by two, which halves the loads, so `terms` sees even i and j and must cover i + 1 and j
// + 1.
template <class Real, class Size, class Range, class Keep>
GRIDLANE_INLINE void multiply(Size n, const Complex<Real>* a, int a_row, int a_step,
                              const Complex<Real>* b, const Range& terms, const Keep& keep) {
    for (int i = 0; i < n; i += 2)
        for (int j = 0; j < n; j += 2) {
            const Terms range = terms(i, j);
            if (range.first >= range.last) continue;
            const int i1 = i + 1 < n ? i + 1 : i, j1 = j + 1 < n ? j + 1 : j;
            Complex<Real> c00{}, c01{}, c10{}, c11{};
            for (int k = range.first; k < range.last; ++k) {
                const Complex<Real> a0 = a[i * a_row + k * a_step], a1 = a[i1 * a_row + k * a_step];
                const Complex<Real> b0 = b[j * n + k], b1 = b[j1 * n + k];
                c00 = add_product(c00, a0, b0), c01 = add_product(c01, a0, b1);
                c10 = add_product(c10, a1, b0), c11 = add_product(c11, a1, b1);
            }
            keep(i, j, c00), keep(i, j1, c01), keep(i1, j, c10), keep(i1, j1, c11);
        }
}

}  // namespace gridlane::GRIDLANE_ISA::line
