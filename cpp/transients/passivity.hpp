// The passivity of a line model, frequency by frequency. With Yc = G + jB, the Hermitian part of
// the terminal admittance is congruent to the two n×n matrices (both ends alike, and opposed)
//     M± = G − H G Hᴴ ± j (B Hᴴ − H B).
// The margin is their least eigenvalue after scaling by |Yc|'s diagonal: about the share of a
// wave's power that the line absorbs, and negative exactly where the model is not passive.
#pragma once
#include <cstddef>

#include "core/isa.hpp"

namespace gridlane {

// Poles and coefficients are as in basis.hpp.
struct RationalLine {
    int conductors, yc_count, h_count, groups;
    const double* yc_poles;
    const double* yc_coefficients;  // (yc_count + 1, n, n), symmetric; the constant is last
    const double* h_poles;
    const double* h_coefficients;  // (h_count, n, n)
    const int* h_groups;           // (h_count)
};

struct PassivityKernels {
    // delays: (count, groups), the complex factor of each group's delay at each frequency.
    // A margin is good to 0.1 %; its magnitude is at least 1e-15 and at most 1e3.
    void (*margins)(const RationalLine&, const double* omega, const double* delays,
                    std::size_t count, double* margins);
};

GRIDLANE_KERNELS(PassivityKernels, passivity_kernels)

}  // namespace gridlane
