// One frequency per lane. The least eigenvalue is found by bisection on whether M − μI has a
// Cholesky factor, which needs no branch.
#include "transients/passivity.hpp"
#include "core/buffer.hpp"
#include "transients/basis.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

using Value = Complex<Lanes>;

constexpr double least_margin = 1e-15, greatest_margin = 1e3;
constexpr int bisections = 15;  // of the logarithm: (1e18)^(2^−16) = 1.0006

// out[e] = Σₖ basis[k]·coefficients[k·stride + e] for e < entries
template <int Block = (width<Lanes> == 8 ? 9 : 4)>
void combine(const Value* basis, int count, const double* coefficients, int stride, int entries,
             Value* out) {
    for (; entries >= Block; entries -= Block, coefficients += Block, out += Block) {
        Value sum[Block];
        clear(sum);
        for (int k = 0; k < count; ++k)
            for (int e = 0; e < Block; ++e)
                sum[e] += basis[k] * broadcast<Lanes>(coefficients[k * stride + e]);
        for (int e = 0; e < Block; ++e) out[e] = sum[e];
    }
    if constexpr (Block > 1) combine<Block / 2>(basis, count, coefficients, stride, entries, out);
}

class MarginFinder {
  public:
    explicit MarginFinder(const RationalLine& line)
        : line_(line),
          n_(line.conductors),
          basis_(line.yc_count + 1 + line.h_count),
          delays_(line.groups),
          yc_(n_ * n_),
          h_(n_ * n_),
          hg_(n_),
          even_(n_ * n_),
          odd_(n_ * n_),
          factor_(n_ * n_),
          scale_(n_) {}

    Lanes at(const double* omega, const double* delays, std::size_t available) {
        const std::size_t stride = 2 * line_.groups;
        for (int g = 0; g < line_.groups; ++g)
            delays_[g] = {gather(delays + 2 * g, stride, available),
                          gather(delays + 2 * g + 1, stride, available)};
        evaluate(gather(omega, 1, available));
        form_power_matrices();
        return least_eigenvalue();
    }

  private:
    void evaluate(Lanes omega) {
        for_each_basis(line_.yc_poles, line_.yc_count, omega,
                       [&](int k, Value value) { basis_[k] = value; });
        basis_[line_.yc_count] = {broadcast<Lanes>(1.0), Lanes{}};
        combine(basis_.data(), line_.yc_count + 1, line_.yc_coefficients, n_ * n_, n_ * n_,
                yc_.data());
        for_each_basis(line_.h_poles, line_.h_count, omega,
                       [&](int k, Value value) { basis_[k] = value * delays_[line_.h_groups[k]]; });
        combine(basis_.data(), line_.h_count, line_.h_coefficients, n_ * n_, n_ * n_, h_.data());
    }

    // Their lower triangles.
    void form_power_matrices() {
        const int n = n_;
        for (int i = 0; i < n; ++i) scale_[i] = 1.0 / sqrt(abs(yc_[i * n + i]));
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j < n; ++j) {
                hg_[j] = Value{};
                for (int k = 0; k < n; ++k) hg_[j] += h_[i * n + k] * yc_[j * n + k].re;
            }
            for (int j = 0; j <= i; ++j) {
                Value kept{yc_[i * n + j].re, Lanes{}}, exchanged{};
                for (int k = 0; k < n; ++k) {
                    const Value back = conj(h_[j * n + k]);
                    kept = subtract_product(kept, hg_[k], back);
                    exchanged += back * yc_[i * n + k].im - h_[i * n + k] * yc_[j * n + k].im;
                }
                const Value turned{-exchanged.im, exchanged.re};
                even_[i * n + j] = (kept + turned) * (scale_[i] * scale_[j]);
                odd_[i * n + j] = (kept - turned) * (scale_[i] * scale_[j]);
            }
        }
    }

    // Whether every pivot of M − shift·I is positive; NaN is not.
    Mask<Lanes> exceeds(const Buffer<Value>& m, Lanes shift) {
        const int n = n_;
        Mask<Lanes> positive = Lanes{} == Lanes{};
        for (int j = 0; j < n; ++j) {
            // factor_ holds L·D below the diagonal and Lᴴ, transposed, above it.
            Lanes pivot = m[j * n + j].re - shift;
            for (int k = 0; k < j; ++k) pivot -= (factor_[j * n + k] * factor_[k * n + j]).re;
            positive = positive & (pivot > 0.0);
            const Lanes reciprocal = 1.0 / pivot;
            for (int i = j + 1; i < n; ++i) {
                Value entry = m[i * n + j];
                for (int k = 0; k < j; ++k)
                    entry = subtract_product(entry, factor_[i * n + k], factor_[k * n + j]);
                factor_[i * n + j] = entry;
                factor_[j * n + i] = conj(entry) * reciprocal;
            }
        }
        return positive;
    }

    Mask<Lanes> both_exceed(Lanes shift) { return exceeds(even_, shift) & exceeds(odd_, shift); }

    Lanes least_eigenvalue() {
        const Mask<Lanes> passive = both_exceed(Lanes{});
        const Lanes sign = select(passive, broadcast<Lanes>(1.0), broadcast<Lanes>(-1.0));
        Lanes small = broadcast<Lanes>(least_margin), large = broadcast<Lanes>(greatest_margin);
        for (int step = 0; step < bisections; ++step) {
            const Lanes middle = sqrt(small * large);
            const Mask<Lanes> farther = both_exceed(sign * middle) == passive;
            small = select(farther, middle, small);
            large = select(farther, large, middle);
        }
        return sign * sqrt(small * large);
    }

    const RationalLine& line_;
    const int n_;
    Buffer<Value> basis_, delays_, yc_, h_, hg_, even_, odd_, factor_;
    Buffer<Lanes> scale_;
};

void margins(const RationalLine& line, const double* omega, const double* delays, std::size_t count,
             double* result) {
    MarginFinder finder(line);
    for (std::size_t first = 0; first < count; first += width<Lanes>) {
        const Lanes found =
            finder.at(omega + first, delays + 2 * first * line.groups, count - first);
        for (int i = 0; i < width<Lanes> && first + i < count; ++i)
            result[first + i] = lane(found, i);
    }
}

}  // namespace

const PassivityKernels passivity_kernels_table = {margins};

}  // namespace gridlane::GRIDLANE_ISA
