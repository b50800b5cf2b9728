// Jacobi's method for a complex symmetric matrix B, one per lane. Each rotation is the smaller of
// the two that clear an entry, so from a warm start every mode stays in its place.
#pragma once
#include "lines/sampler.hpp"

namespace gridlane::GRIDLANE_ISA::line {

// For a B whose largest diagonal entry has magnitude 1.
constexpr double negligible_entry = 1e-16;
// Within a cluster, an entry below this is left alone: the vectors stay as they were, at the price
// of this much residual.
constexpr double tolerated_in_cluster = 2e-13;

GRIDLANE_INLINE double squared(double x) { return x * x; }

template <class Real, class Size>
class Rotations {
    using C = Complex<Real>;

  public:
    explicit Rotations(int size)
        : n(size), b(packed_size(n)), q(n * n), apart_from(packed_size(n)), places_(n * n) {
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j) places_[i * n + j] = packed(i, j);
    }

    C& at(int i, int j) { return b[places_[i * n + j]]; }

    // Until the other pairs have settled, the entry of a close pair is a transient, and acting on
    // it would turn that pair for good. So a `patient` run makes large rotations wait.
    // Gives the lanes that are done.
    Mask<Real> diagonalise(bool patient) {
        Mask<Real> busy{};
        for (int sweep = 0; sweep < 60 + 4 * n; ++sweep) {
            Real top{};
            for (int p = 1; p < n; ++p)
                for (int r = 0; r < p; ++r) top = max(norm(at(p, r)), top);
            busy = Mask<Real>{};
            for (int p = 0; p < n; ++p)
                for (int r = p + 1; r < n; ++r) busy = busy | visit(p, r, top, patient);
            if (!any(busy)) break;
        }
        return !busy;
    }

    // Rotations with other modes also turn a cluster within itself, by about the product of their
    // angles. This turns it back as near as it can come to `start`, where B does not notice.
    void undo_drift(const C* start) {
        constexpr int passes = 3;  // each leaves about the square of the drift
        for (int pass = 0; pass < passes; ++pass)
            for (int p = 0; p < n; ++p)
                for (int r = p + 1; r < n; ++r) {
                    const Real gap = norm(at(r, r) - at(p, p));
                    if (!any(gap < apart_from[places_[p * n + r]])) continue;
                    const auto overlap = [&](int i, int j) {
                        return dot(n, start + i * n, &q[j * n]);
                    };
                    const C t = (overlap(r, p) - overlap(p, r)) / (overlap(p, p) + overlap(r, r));
                    const Real harm = norm(t) * max(gap, norm(at(p, r)));
                    if (!all((norm(t) < 0.25) & (harm < squared(100 * negligible_entry)))) continue;
                    const C cosine = inverse(sqrt(C{broadcast<Real>(1), Real{}} + t * t));
                    turn(p, r, C{}, t, cosine, t * cosine);
                }
    }

    const Size n;
    Buffer<C> b;                // packed
    Buffer<C> q;                // a mode per row; turned with B
    Buffer<double> apart_from;  // packed: a pair whose |δ|² is below this is a cluster

  private:
    // Magnitudes are squared throughout. Gives the lanes that need another sweep.
    GRIDLANE_INLINE Mask<Real> visit(int p, int r, Real top, bool patient) {
        const C off = at(p, r), delta = (at(r, r) - at(p, p)) * broadcast<Real>(0.5);
        const Real size = norm(off), gap = norm(delta);
        const Mask<Real> apart = gap > apart_from[places_[p * n + r]];
        const Mask<Real> needs =
            (apart & (size > squared(negligible_entry))) | (size > squared(tolerated_in_cluster));
        Mask<Real> gets = needs;
        if (patient) gets = needs & ((apart & (size < 0.01 * gap)) | (size >= 0.25 * top));
        if (!any(gets)) return needs;

        const Real one = broadcast<Real>(1);
        const C wanted = select(gets, off, C{});
        const Real share = 1.0 / select(gets, gap, one);
        const Real twice_x = norm(wanted) * share;  // x = b/2δ; tan 2θ = 2x
        const C x = wanted * conj(delta) * (0.5 * share);
        const Mask<Real> slight = twice_x < squared(2e-8);
        at(p, r) = select(gets, C{}, off);
        if (all(slight & (twice_x * top < squared(negligible_entry)))) {
            shear(&q[p * n], &q[r * n], x);  // the rest of B would not notice
        } else if (all(twice_x < squared(0.012))) {
            const C x2 = x * x;
            turn(p, r, wanted, x * series(x2, -1, 2, -5), series(x2, -0.5, 11.0 / 8, -69.0 / 16),
                 x * series(x2, -1.5, 31.0 / 8, -187.0 / 16));
        } else {
            C root = sqrt(delta * delta + wanted * wanted);
            root = select(delta.re * root.re + delta.im * root.im >= 0.0, root, -root);
            const C t = select(gets, wanted / (delta + root), C{});
            const C cosine = inverse(sqrt(C{one, Real{}} + t * t));
            turn(p, r, wanted, t, cosine, t * cosine);
        }
        return needs & !(gets & slight);
    }

    // 1 + a·x + b·x² + c·x³
    GRIDLANE_INLINE static C series(C x, double a, double b, double c) {
        const C low{x.re * a + 1.0, x.im * a}, high{x.re * c + b, x.im * c};
        return add_product(low, x * x, high);
    }

    GRIDLANE_INLINE static void turn(C& first, C& second, C cosine, C sine) {
        const C a = first, b = second;
        first = subtract_product(cosine * a, sine, b);
        second = add_product(sine * a, cosine, b);
    }

    GRIDLANE_INLINE void turn(int p, int r, C off, C tangent, C cosine, C sine) {
        const int size = n;
        C* const entries = b.data();
        const int *row_p = &places_[p * size], *row_r = &places_[r * size];
        const C shift = tangent * off;
        entries[row_p[p]] -= shift;
        entries[row_r[r]] += shift;
        for (int k = 0; k < size; ++k)
            if (k != p && k != r) turn(entries[row_p[k]], entries[row_r[k]], cosine, sine);
        C *first = &q[p * size], *second = &q[r * size];
        for (int k = 0; k < size; ++k) turn(first[k], second[k], cosine, sine);
    }

    GRIDLANE_INLINE void shear(C* first, C* second, C angle) {
        for (int k = 0, size = n; k < size; ++k) {
            const C a = first[k], b = second[k];
            first[k] = subtract_product(a, angle, b);
            second[k] = add_product(b, angle, a);
        }
    }

    Buffer<int> places_;
};

}  // namespace gridlane::GRIDLANE_ISA::line
