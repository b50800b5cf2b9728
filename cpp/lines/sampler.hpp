// Brings Z and Y into lanes, one frequency each, and takes results back out.
#pragma once
#include "core/buffer.hpp"
#include "core/complex.hpp"
#include "core/denormals.hpp"
#include "lines/kernels.hpp"
#include "lines/products.hpp"

namespace gridlane::GRIDLANE_ISA::line {

using lines::Matrices;
using lines::ModeArrays;

GRIDLANE_INLINE int packed_size(int n) { return n * (n + 1) / 2; }
GRIDLANE_INLINE int packed(int i, int j) { return i > j ? packed_size(i) + j : packed_size(j) + i; }

GRIDLANE_INLINE Complex<double> entry(const double* array, std::size_t i) {
    return {array[2 * i], array[2 * i + 1]};
}

GRIDLANE_INLINE void set_entry(double* array, std::size_t i, Complex<double> value) {
    array[2 * i] = value.re;
    array[2 * i + 1] = value.im;
}

// Stands in for an int where the number of rows is known when compiling, so that loops unroll.
template <int Rows>
struct FixedSize {
    FixedSize(int) {}
    constexpr operator int() const { return Rows; }
};

// Adjacent frequencies. Lanes beyond `count` repeat the last, so they never hold garbage.
struct Block {
    std::size_t first;
    int count;

    std::size_t row(int lane) const { return first + (lane < count ? lane : count - 1); }
};

template <class Real>
Block block_at(std::size_t first, std::size_t last) {
    return {first, last - first < width<Real> ? int(last - first) : width<Real>};
}

template <class Real>
void gather(const double* rows, int size, Block block, Complex<Real>* to) {
    for (int l = 0; l < width<Real>; ++l) {
        const double* row = rows + 2 * block.row(l) * size;
        for (int i = 0; i < size; ++i) {
            double* const parts = reinterpret_cast<double*>(to + i);
            parts[l] = row[2 * i];
            parts[width<Real> + l] = row[2 * i + 1];
        }
    }
}

template <class Real>
GRIDLANE_INLINE void scatter(const Complex<Real>* from, int size, Block block, double* rows) {
    for (int l = 0; l < block.count; ++l) {
        double* row = rows + 2 * block.row(l) * size;
        for (int i = 0; i < size; ++i) set_entry(row, i, lane(from[i], l));
    }
}

// Z and the capacitance Y/jω as full matrices.
template <class Real, class Size = int>
class Sampler {
    using C = Complex<Real>;

  public:
    explicit Sampler(const Matrices& source)
        : n(source.n), z(n * n), capacitance(n * n), source_(source), triangle_(packed_size(n)) {
        if (tabulated()) return;
        for (int i = 0; i < packed_size(n); ++i)
            triangle_[i] = broadcast<Real>(entry(source.capacitance, i));
        unpack(capacitance);
    }

    // If not, the capacitance is the same at every frequency.
    bool tabulated() const { return source_.z != nullptr; }

    void load(Block block) {
        for (int l = 0; l < width<Real>; ++l)
            set_lane(omega, l, 2 * lines::pi * source_.frequency[block.row(l)]);
        if (tabulated()) {
            gather(source_.y, packed_size(n), block, triangle_.data());
            const Real period = 1.0 / omega;
            for (C& y : triangle_) y = {y.im * period, -y.re * period};
            unpack(capacitance);
            gather(source_.z, packed_size(n), block, triangle_.data());
        } else {
            interpolate(block);
        }
        unpack(z);
    }

    C times_j_omega(C value) const { return {-omega * value.im, omega * value.re}; }

    // YZ, scaled to a Frobenius norm of 1. Returns the factor applied.
    Real unit_product(C* p) const {
        Real size{};
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j) {
                p[i * n + j] = times_j_omega(dot(n, &capacitance[i * n], &z[j * n]));
                size += norm(p[i * n + j]);
            }
        const Real factor = select(size > 0.0, 1.0 / sqrt(size), broadcast<Real>(1));
        for (int i = 0; i < n * n; ++i) p[i] = p[i] * factor;
        return factor;
    }

    const Size n;
    Buffer<C> z, capacitance;
    Real omega{};

  private:
    void unpack(Buffer<C>& full) const {
        for (int i = 0, at = 0; i < n; ++i)
            for (int j = 0; j <= i; ++j) full[i * n + j] = full[j * n + i] = triangle_[at++];
    }

    // The last panel that starts at or below f.
    std::size_t panel_of(double f) {
        const double* edges = source_.edges;
        if (edges[2 * recent_] <= f && f < edges[2 * recent_ + 1]) return recent_;
        recent_ = 0;
        for (std::size_t beyond = source_.panels; beyond - recent_ > 1;) {
            const std::size_t middle = (recent_ + beyond) / 2;
            (edges[2 * middle] <= f ? recent_ : beyond) = middle;
        }
        return recent_;
    }

    void interpolate(Block block) {
        Real x{}, panels{};
        for (int l = 0; l < width<Real>; ++l) {
            const double f = source_.frequency[block.row(l)];
            const std::size_t panel = panel_of(f);
            const double low = source_.edges[2 * panel], high = source_.edges[2 * panel + 1];
            if (panel != measured_) half_span_ = ::log(high / low) / 2, measured_ = panel;
            set_lane(x, l, ::log(f / low) / half_span_ - 1);
            set_lane(panels, l, double(panel));
        }
        Real basis[lines::chebyshev_terms] = {broadcast<Real>(1), x};
        for (int k = 2; k < lines::chebyshev_terms; ++k)
            basis[k] = (x + x) * basis[k - 1] - basis[k - 2];

        const int size = packed_size(n);
        for (int l = 0; l < block.count; ++l) {
            const double panel = lane(panels, l);
            if (l > 0 && panel == lane(panels, l - 1)) continue;
            const double* series =
                source_.coefficients + 2 * std::size_t(panel) * lines::chebyshev_terms * size;
            for (int i = 0; i < size; ++i) {
                C sum{};
                for (int k = lines::chebyshev_terms - 1; k >= 0; --k) {
                    const Complex<double> term = entry(series, k * size + i);
                    sum = {sum.re + basis[k] * term.re, sum.im + basis[k] * term.im};
                }
                triangle_[i] = select(panels == panel, sum, triangle_[i]);
            }
        }
    }

    FlushDenormals flush_;  // couplings through a sheath or the earth vanish at high frequency
    const Matrices& source_;
    Buffer<C> triangle_;
    std::size_t recent_ = 0, measured_ = SIZE_MAX;
    double half_span_ = 0;
};

inline void evaluate(const Matrices& source, std::size_t first, std::size_t last, double* z,
                     double* y) {
    Sampler<Lanes> sampler(source);
    const int size = source.n * source.n;
    for (std::size_t k = first; k < last; k += width<Lanes>) {
        const Block block = block_at<Lanes>(k, last);
        sampler.load(block);
        scatter(sampler.z.data(), size, block, z);
        for (int i = 0; i < size; ++i) sampler.z[i] = sampler.times_j_omega(sampler.capacitance[i]);
        scatter(sampler.z.data(), size, block, y);
    }
}

}  // namespace gridlane::GRIDLANE_ISA::line
