// The 2x2 blocks and the pairs that sparse matrices and vectors are made of. `Real` is double or
// a set of lanes, and a block of doubles may multiply a pair of lanes.
#pragma once

#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
struct Pair {
    Real first, second;
};

template <class Real>
struct Block {
    Real a, b;  // upper row
    Real c, d;  // lower row
};

template <class Entry, class Real>
GRIDLANE_INLINE Pair<Real> operator*(const Block<Entry>& m, const Pair<Real>& x) {
    return {m.a * x.first + m.b * x.second, m.c * x.first + m.d * x.second};
}

template <class Real>
GRIDLANE_INLINE Block<Real> operator*(const Block<Real>& m, const Block<Real>& n) {
    return {m.a * n.a + m.b * n.c, m.a * n.b + m.b * n.d,  //
            m.c * n.a + m.d * n.c, m.c * n.b + m.d * n.d};
}

// y - m x, ordered so that every product fuses with a subtraction.
template <class Entry, class Real>
GRIDLANE_INLINE Pair<Real> minus_product(const Pair<Real>& y, const Block<Entry>& m,
                                         const Pair<Real>& x) {
    return {y.first - m.a * x.first - m.b * x.second, y.second - m.c * x.first - m.d * x.second};
}

template <class Real>
GRIDLANE_INLINE Block<Real> minus_product(const Block<Real>& y, const Block<Real>& m,
                                          const Block<Real>& n) {
    return {y.a - m.a * n.a - m.b * n.c, y.b - m.a * n.b - m.b * n.d, y.c - m.c * n.a - m.d * n.c,
            y.d - m.c * n.b - m.d * n.d};
}

template <class Real>
GRIDLANE_INLINE Real determinant(const Block<Real>& m) {
    return m.a * m.d - m.b * m.c;
}

template <class Real>
GRIDLANE_INLINE Block<Real> inverse(const Block<Real>& m, Real determinant) {
    const Real scale = 1.0 / determinant;
    return {m.d * scale, -m.b * scale, -m.c * scale, m.a * scale};
}

}  // namespace gridlane::GRIDLANE_ISA
