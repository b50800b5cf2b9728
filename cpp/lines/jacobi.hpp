// The default method. With Y/jω = L Lᵀ (no conjugates), S = Lᵀ Z L is symmetric, and
//     S Q = Q D,  QᵀQ = I    give    λ = jωD,  ti = L Q,  tv = L⁻ᵀ Q.
#pragma once
#include "lines/rotations.hpp"

namespace gridlane::GRIDLANE_ISA::line {

// The largest error, relative to the largest eigenvalue, with which a lane passes its own check.
constexpr double proof_tolerance = 3e-13;

template <class Real, class Size = int>
class Jacobi {
    using C = Complex<Real>;

  public:
    explicit Jacobi(const Matrices& source)
        : n(source.n),
          rotations(n),
          eigenvalues(n),
          ti(n * n),
          tv(n * n),
          sampler_(source),
          l_(n * n),
          s_(n * n),
          work_(n * n + 4 * n) {
        if (!sampler_.tabulated()) factor();
    }

    void load(Block block) {
        sampler_.load(block);
        if (sampler_.tabulated()) factor();
        multiply(
            n, l_.data(), n, 1, sampler_.z.data(),
            [&](int i, int j) { return Terms{i, j < i ? 0 : int(n)}; },
            [&](int i, int j, C sum) { work_[i * n + j] = sum; });
        multiply(
            n, work_.data(), n, 1, l_.data(),
            [&](int i, int j) { return Terms{j, j < i ? 0 : int(n)}; },
            [&](int i, int j, C sum) { s_[i * n + j] = s_[j * n + i] = sum; });
    }

    // A pair that was apart stays so down to half the usual gap. It thus becomes a cluster at an
    // anchor, where its vectors have nothing to jump back to.
    void remember_gaps(const double* previous) {
        double largest = 0;
        for (int i = 0; i < n; ++i) largest = max(norm(entry(previous, i)), largest);
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < i; ++j) {
                const double gap = norm(entry(previous, i) - entry(previous, j));
                const bool apart = gap > squared(lines::cluster_gap) * largest;
                rotations.apart_from[packed(i, j)] = squared(lines::cluster_gap / (apart ? 4 : 2));
            }
    }

    void start_from(const double* q) {
        for (int i = 0; i < n * n; ++i) rotations.q[i] = broadcast<Real>(entry(q, i));
    }

    // With no Q to continue, start from the real Q of a blend of Re S and Im S. Where symmetry
    // repeats an eigenvalue this gives a real basis, the best conditioned of all.
    void start_cold() {
        for (double& gap : rotations.apart_from) gap = squared(100 * negligible_entry);
        rotations.q.zero();
        for (int i = 0; i < n; ++i) rotations.q[i * n + i].re = broadcast<Real>(1);
        project();
        for (C& value : rotations.b) value = {value.re + 0.618 * value.im, Real{}};
        rotations.diagonalise(false);
    }

    // Q = L⁻¹ ti, with columns scaled so that qᵀq = 1.
    void start_from_modes(const double* modes) {
        for (int j = 0; j < n; ++j) {
            C* const q = &rotations.q[j * n];
            for (int i = 0; i < n; ++i)
                q[i] = (broadcast<Real>(entry(modes, i * n + j)) - dot(i, &l_[i], q, n)) *
                       inverse_pivot(i);
            const C scale = inverse(sqrt(dot(n, q, q)));
            for (int i = 0; i < n; ++i) q[i] = q[i] * scale;
        }
    }

    // One Newton–Schulz step, Q ← Q (3I − QᵀQ)/2. Gives the largest |QᵀQ − I|² before it.
    Real orthogonalise() {
        Real worst{};
        C* const q = rotations.q.data();
        for (int i = 0; i < n; ++i)
            for (int j = 0; j <= i; ++j) {
                C error = dot(n, q + i * n, q + j * n);
                if (i == j) error.re -= 1.0;
                worst += norm(error);
                work_[i * n + j] = work_[j * n + i] = error * broadcast<Real>(0.5);
            }
        for (int j = 0; j < n; ++j)
            for (int i = 0; i < n; ++i) ti[j * n + i] = dot(n, &work_[j * n], q + i, 1, n);
        for (int i = 0; i < n * n; ++i) q[i] -= ti[i];
        return worst;
    }

    // Leaves the modes, not yet scaled, in eigenvalues, ti and tv. Gives the lanes that are right.
    // With `start`, the Q that was given, clusters are kept as near to it as they can be.
    Mask<Real> solve(const C* start = nullptr) {
        const Real size = project();
        const Mask<Real> converged = rotations.diagonalise(true);
        if (start) rotations.undo_drift(start);
        for (int j = 0; j < n; ++j)
            eigenvalues[j] = sampler_.times_j_omega(rotations.at(j, j) * size);
        multiply(
            n, l_.data(), 1, n, rotations.q.data(),
            [&](int i, int) { return Terms{0, i + 1 < n ? i + 2 : int(n)}; },
            [&](int i, int j, C sum) { ti[i * n + j] = sum; });
        for (int i = n - 1; i >= 0; --i)
            for (int j = 0; j < n; ++j) {
                C rest = rotations.q[j * n + i];
                for (int k = i + 1; k < n; ++k)
                    rest = subtract_product(rest, l_[i * n + k], tv[k * n + j]);
                tv[i * n + j] = rest * inverse_pivot(i);
            }
        return converged & factored_ & proven(size);
    }

    // Scales each column of ti to unit length, and turns it to be nearest to target(row, mode).
    template <class Target>
    void scale(const Target& target) {
        for (int j = 0; j < n; ++j) {
            Real length{};
            C overlap{};
            for (int i = 0; i < n; ++i) {
                length += norm(ti[i * n + j]);
                overlap = add_product(overlap, conj(ti[i * n + j]), target(i, j));
            }
            const C factor = overlap * (1.0 / sqrt(length * norm(overlap)));
            const C reciprocal = conj(factor) * length;
            for (int i = 0; i < n; ++i) {
                ti[i * n + j] = ti[i * n + j] * factor;
                tv[i * n + j] = tv[i * n + j] * reciprocal;
            }
        }
    }

    void write(Block block, ModeArrays modes) const {
        scatter(eigenvalues.data(), n, block, modes.eigenvalues);
        scatter(ti.data(), n * n, block, modes.ti);
        scatter(tv.data(), n * n, block, modes.tv);
    }

    const Size n;
    Rotations<Real, Size> rotations;
    Buffer<C> eigenvalues, ti, tv;

  private:
    // l_ holds a column of L per row; the spare end of work_ holds 1/L_ii.
    C& inverse_pivot(int i) { return work_[n * n + 3 * n + i]; }

    // Without pivoting, which a passive Y never needs. The pivots of any other may grow, or come
    // near the square root's cut, across which Q would not continue.
    void factor() {
        factored_ = !Mask<Real>{};
        for (int j = 0; j < n; ++j) {
            const C* const c = &sampler_.capacitance[j * n];
            const C pivot = c[j] - dot(j, &l_[j], &l_[j], n, n);
            inverse_pivot(j) = inverse(l_[j * n + j] = sqrt(pivot));
            for (int i = j + 1; i < n; ++i)
                l_[j * n + i] = (c[i] - dot(j, &l_[i], &l_[j], n, n)) * inverse_pivot(j);
            Real grown{};
            for (int k = 0; k <= j; ++k) grown += norm(l_[k * n + j]);
            factored_ =
                factored_ & (pivot.re > -abs(pivot.im)) & (grown * grown < 100.0 * norm(c[j]));
        }
    }

    // B = Qᵀ S Q over its largest diagonal magnitude, which is returned.
    Real project() {
        const C* const q = rotations.q.data();
        multiply(
            n, q, n, 1, s_.data(), [&](int, int) { return Terms{0, n}; },
            [&](int i, int j, C sum) { work_[i * n + j] = sum; });
        multiply(
            n, q, n, 1, work_.data(), [&](int i, int j) { return Terms{0, j > i ? 0 : int(n)}; },
            [&](int i, int j, C sum) { rotations.at(i, j) = sum; });
        Real largest{};
        for (int j = 0; j < n; ++j) largest = max(norm(rotations.at(j, j)), largest);
        const Real size = sqrt(largest), factor = 1.0 / size;
        for (C& value : rotations.b) value = value * factor;
        return size;
    }

    // Freivalds' check, at a cost of n²: S Q v = Q B v and QᵀQ v = v for one irregular v.
    Mask<Real> proven(Real size) {
        const C* const q = rotations.q.data();
        C *v = work_.data(), *qv = v + n, *bv = qv + n;
        for (int j = 0; j < n; ++j)
            v[j] = broadcast<Real>(Complex<double>{1, 1.0 / (j + 1.5) - j % 2});
        for (int i = 0; i < n; ++i) {
            qv[i] = dot(n, q + i, v, n);
            bv[i] = C{};
            for (int j = 0; j < n; ++j) bv[i] = add_product(bv[i], rotations.at(i, j), v[j]);
        }
        Real error{};
        const Real factor = 1.0 / size;
        for (int i = 0; i < n; ++i) {
            error += norm(dot(n, &s_[i * n], qv) * factor - dot(n, q + i, bv, n));
            error += 1e-4 * norm(dot(n, q + i * n, qv) - v[i]);
        }
        return error < n * squared(proof_tolerance);
    }

    Sampler<Real, Size> sampler_;
    Buffer<C> l_, s_, work_;
    Mask<Real> factored_{};
};

inline bool solve_anchor(const Matrices& source, std::size_t k, const double* previous_eigenvalues,
                         bool adjacent, double* q, ModeArrays modes) {
    Jacobi<double> jacobi(source);
    jacobi.load({k, 1});
    if (previous_eigenvalues) {
        jacobi.remember_gaps(previous_eigenvalues);
        jacobi.start_from(q);
    } else {
        jacobi.start_cold();
    }
    // Lanes skip this: over their short steps the drift is tiny, but an anchor must share it.
    Buffer<Complex<double>> start(adjacent ? source.n * source.n : 0);
    start.copy_from(q);
    if (!jacobi.solve(adjacent ? start.data() : nullptr)) return false;
    jacobi.scale([&](int i, int j) { return jacobi.ti[i * source.n + j]; });
    jacobi.write({0, 1}, modes);
    jacobi.orthogonalise();
    scatter(jacobi.rotations.q.data(), source.n * source.n, {0, 1}, q);
    return true;
}

inline bool restart(const Matrices& source, std::size_t k, const double* ti, double* q) {
    Jacobi<double> jacobi(source);
    jacobi.load({k, 1});
    jacobi.start_from_modes(ti);
    if (!(jacobi.orthogonalise() < squared(1e-4))) return false;
    jacobi.orthogonalise();
    scatter(jacobi.rotations.q.data(), source.n * source.n, {0, 1}, q);
    return true;
}

template <class Size>
void solve_between(const Matrices& source, lines::AnchorView anchors, std::size_t first,
                   std::size_t last, ModeArrays modes, std::uint8_t* failed, Job& job) {
    const Size n = source.n;
    Jacobi<Lanes, Size> jacobi(source);
    for (std::size_t a = first; a < last; ++a) {
        const std::size_t from = anchors.index[a], to = anchors.index[a + 1];
        const double *before = anchors.ti + 2 * a * n * n, *after = before + 2 * n * n;
        const double low = source.frequency[from], high = source.frequency[to];
        jacobi.remember_gaps(anchors.eigenvalues + 2 * a * n);
        for (std::size_t k = from + 1; k < to; k += width<Lanes>) {
            const Block block = block_at<Lanes>(k, to);
            jacobi.load(block);
            jacobi.start_from(anchors.q + 2 * a * n * n);
            const unsigned solved = bits(jacobi.solve());

            // The phases follow the chord between the two anchors, and so meet both.
            Lanes along{};
            for (int l = 0; l < width<Lanes>; ++l)
                set_lane(along, l, (source.frequency[block.row(l)] - low) / (high - low));
            jacobi.scale([&](int i, int j) {
                const Complex<double> start = entry(before, i * n + j);
                const Complex<double> change = entry(after, i * n + j) - start;
                return Complex<Lanes>{start.re + along * change.re, start.im + along * change.im};
            });
            jacobi.write(block, modes);
            for (int l = 0; l < block.count; ++l) failed[k + l] = !(solved >> l & 1);
        }
        job.advance(to - from);
    }
}

// Three sheathed cables and a double circuit both have six rows.
inline void solve_between_any(const Matrices& source, lines::AnchorView anchors, std::size_t first,
                              std::size_t last, ModeArrays modes, std::uint8_t* failed, Job& job) {
    const auto solve = source.n == 6 ? solve_between<FixedSize<6>> : solve_between<int>;
    solve(source, anchors, first, last, modes, failed, job);
}

}  // namespace gridlane::GRIDLANE_ISA::line
