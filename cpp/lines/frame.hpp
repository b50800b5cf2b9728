// The modes at one frequency, and the steps that make them continue those of the one before.
#pragma once
#include <cstdint>
#include <stdexcept>

#include "core/scipy.hpp"
#include "lines/dense.hpp"
#include "lines/kernels.hpp"

namespace gridlane::lines {

// YZ has no full set of eigenvectors at this frequency.
struct Defective : std::runtime_error {
    explicit Defective(double at) : std::runtime_error("defective"), frequency(at) {}
    double frequency;
};

// A view of one row of ModeArrays.
struct Frame {
    int n;
    Number *eigenvalues, *ti, *tv;

    Frame(int size, ModeArrays modes, std::size_t k = 0)
        : n(size),
          eigenvalues(numbers(modes.eigenvalues) + k * n),
          ti(numbers(modes.ti) + k * n * n),
          tv(numbers(modes.tv) + k * n * n) {}

    ModeArrays arrays() const { return {pairs(eigenvalues), pairs(ti), pairs(tv)}; }
};

// YZ at frequency k.
Numbers product_at(const Matrices& source, std::size_t k);

// The paper's target X* = X₁ + r (X₁ − X₂) from the two frequencies before k. On an uneven grid r
// is the ratio of the steps in log f, and at most 2.
Numbers extrapolated(int n, const double* frequency, std::size_t k, const Number* last,
                     const Number* before_last);

// Turns each column of ti to be nearest to that of `target`, and tv with it.
void turn_towards(const Number* target, Frame frame);

// The convention at the first frequency: modes by falling attenuation, each as real as it can be
// and with its largest entry positive. Gives the old place of each mode.
std::vector<int> put_in_first_order(Frame frame);

// Sets tv = ti⁻ᵀ; if ti is singular, to NaN, and gives false.
bool invert(Frame frame);

// Sets the eigenvalues to the diagonal of tvᵀ p ti.
void refresh_eigenvalues(const Numbers& p, Frame frame);

// LAPACK's eigenvalues and unit eigenvectors, in its own order.
void library_modes(const Scipy& scipy, const Matrices& source, std::size_t k, Frame frame);

// The path that pivots: LAPACK's modes, matched to the columns of `previous` and projected onto
// them within clusters. Without `previous` they are in LAPACK's order. Phases are left to the
// caller.
void robust_modes(const Scipy& scipy, const Matrices& source, std::size_t k, const Number* previous,
                  Frame frame);

}  // namespace gridlane::lines
