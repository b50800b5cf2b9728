// The eigenvector as Zahmati, Shariatinasab and Eliasi find it. With M = YZ − λI, the real matrix
//     A = [Re M, −Im M; Im M, Re M]
// acts on [Re x; Im x]. Elimination with complete pivoting leaves two unknowns free at a simple
// eigenvalue, and back-substitution gives the rest. Each lane pivots on its own, by blends.
#pragma once
#include "lines/rotations.hpp"

namespace gridlane::GRIDLANE_ISA::line {

class Triangulariser {
    using C = Complex<Lanes>;

  public:
    explicit Triangulariser(int size) : n(size), m(2 * n), a_(m * m), x_(m), swapped_with_(m) {}

    void null_vector(const C* p, C eigenvalue, C* vector) {
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j) {
                const C value = i == j ? p[i * n + j] - eigenvalue : p[i * n + j];
                a_[i * m + j] = a_[(i + n) * m + j + n] = value.re;
                a_[(i + n) * m + j] = value.im;
                a_[i * m + j + n] = -value.im;
            }
        for (int k = 0; k < m - 2; ++k) {
            pivot(k);
            eliminate(k);
        }
        x_[m - 2] = broadcast<Lanes>(1), x_[m - 1] = Lanes{};
        for (int k = m - 3; k >= 0; --k) {
            Lanes sum{};
            for (int j = k + 1; j < m; ++j) sum += a_[k * m + j] * x_[j];
            x_[k] = -sum / a_[k * m + k];
        }
        for (int k = m - 3; k >= 0; --k) swap_into(k, swapped_with_[k], x_.data(), 1, 1, 1);
        Lanes length{};
        for (const Lanes part : x_) length += part * part;
        const Lanes factor = 1.0 / sqrt(length);
        for (int i = 0; i < n; ++i) vector[i] = C{x_[i], x_[i + n]} * factor;
    }

  private:
    // Exchanges line k with each lane's `chosen` line. Lines start `gap` apart, and have `length`
    // entries `step` apart. Neighbouring frequencies mostly choose alike, so few lines are touched.
    void swap_into(int k, Lanes chosen, Lanes* lines, int gap, int length, int step) const {
        for (int other = k + 1; other < m; ++other) {
            const Mask<Lanes> here = chosen == double(other);
            if (!any(here)) continue;
            for (int i = 0; i < length; ++i) {
                Lanes &one = lines[k * gap + i * step], &two = lines[other * gap + i * step];
                const Lanes kept = one;
                one = select(here, two, one);
                two = select(here, kept, two);
            }
        }
    }

    void pivot(int k) {
        Lanes largest{}, row{}, column{};
        for (int i = k; i < m; ++i) {
            Lanes in_row{};
            for (int j = k; j < m; ++j) in_row = max(abs(a_[i * m + j]), in_row);
            row = select(in_row > largest, broadcast<Lanes>(i), row);
            largest = max(in_row, largest);
        }
        swap_into(k, row, &a_[k], m, m - k, 1);
        for (int j = m - 1; j >= k; --j)
            column = select(abs(a_[k * m + j]) == largest, broadcast<Lanes>(j), column);
        swap_into(k, swapped_with_[k] = column, a_.data(), 1, m, m);
    }

    void eliminate(int k) {
        const Lanes* const top = &a_[k * m];
        const Lanes reciprocal = 1.0 / top[k];
        for (int i = k + 1; i < m; ++i) {
            Lanes* const row = &a_[i * m];
            const Lanes factor = row[k] * reciprocal;
            for (int j = k + 1; j < m; ++j) row[j] -= factor * top[j];
        }
    }

    const int n, m;
    Buffer<Lanes> a_, x_, swapped_with_;
};

inline void null_vectors(const Matrices& source, std::size_t first, std::size_t last,
                         ModeArrays modes, std::uint8_t* cluster, Job& job) {
    const int n = source.n;
    Sampler<Lanes> sampler(source);
    Triangulariser triangulariser(n);
    Buffer<Complex<Lanes>> p(n * n), eigenvalues(n), vector(n);
    Buffer<Lanes> label(n);
    for (std::size_t k = first; k < last; k += width<Lanes>) {
        const Block block = block_at<Lanes>(k, last);
        sampler.load(block);
        const Lanes factor = sampler.unit_product(p.data());
        gather(modes.eigenvalues, n, block, eigenvalues.data());
        for (int j = 0; j < n; ++j) {
            eigenvalues[j] = eigenvalues[j] * factor;
            label[j] = broadcast<Lanes>(j);
        }
        for (int j = 0; j < n; ++j) {
            Mask<Lanes> simple = !Mask<Lanes>{};
            for (int i = 0; i < n; ++i) {
                const auto close =
                    norm(eigenvalues[i] - eigenvalues[j]) <= squared(lines::cluster_gap);
                if (i == j || !any(close)) continue;
                simple = simple & !close;
                const Lanes kept = min(label[i], label[j]), merged = max(label[i], label[j]);
                for (Lanes& each : label) each = select(close & (each == merged), kept, each);
            }
            if (!any(simple)) continue;
            triangulariser.null_vector(p.data(), eigenvalues[j], vector.data());
            for (int l = 0; l < block.count; ++l)
                for (int i = 0; i < n && lane(simple, l); ++i)
                    set_entry(modes.ti, ((k + l) * n + i) * n + j, lane(vector[i], l));
        }
        for (int l = 0; l < block.count; ++l)
            for (int j = 0; j < n; ++j) cluster[(k + l) * n + j] = std::uint8_t(lane(label[j], l));
        job.advance(block.count);
    }
}

}  // namespace gridlane::GRIDLANE_ISA::line
