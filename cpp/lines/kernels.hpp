// What the line kernels take and give. Complex arrays are pairs of doubles, and a symmetric matrix
// is packed: its lower triangle, row by row.
#pragma once
#include <cstddef>
#include <cstdint>

#include "core/isa.hpp"
#include "core/parallel.hpp"

namespace gridlane {
namespace lines {

constexpr double pi = 3.14159265358979323846;
constexpr int chebyshev_terms = 17;
constexpr int swarm_size = 30;

// Eigenvalues this close, relative to the size of YZ, form a cluster: rounding, divided by their
// gap, would decide their vectors.
constexpr double cluster_gap = 1e-10;

// Z and Y at a list of frequencies: tabulated, or else from a line's Chebyshev series.
struct Matrices {
    int n;
    std::size_t count;
    const double* frequency;
    const double* z;  // (count, packed), or null
    const double* y;
    std::size_t panels;
    const double* edges;         // (panels, 2) Hz, rising; every frequency lies in one
    const double* coefficients;  // (panels, chebyshev_terms, packed) of Z, in log f
    const double* capacitance;   // (packed) Y / jω
};

// Rows of frequencies: (·, n), (·, n, n) and (·, n, n).
struct ModeArrays {
    double* eigenvalues;
    double* ti;
    double* tv;
};

// The frequencies from which all others are solved; see anchors.hpp.
struct AnchorView {
    const std::int64_t* index;
    const double* q;  // (anchors, n, n), a mode per row
    const double* eigenvalues;
    const double* ti;
};

struct Kernels {
    // Carson's or Pollaczek's J for the earth's γ, the sum of the heights and the offset.
    void (*earth_integral)(bool buried, const double* gamma, double h, double x, double* j);
    // Z and Y, unpacked, into the rows from `first` to before `last`.
    void (*evaluate)(const Matrices&, std::size_t first, std::size_t last, double* z, double* y);
    // The modes at frequency k into the first row of `modes`, with unit columns of any phase. They
    // continue q, which is updated, unless `previous_eigenvalues` is null; `adjacent` says that q
    // is that of frequency k − 1. False on failure.
    bool (*solve_anchor)(const Matrices&, std::size_t k, const double* previous_eigenvalues,
                         bool adjacent, double* q, ModeArrays modes);
    // The q that gives `ti` at frequency k. False if there is none.
    bool (*restart)(const Matrices&, std::size_t k, const double* ti, double* q);
    // Every frequency between the anchors `first` and `last`; sets failed[k] where it could not.
    void (*solve_between)(const Matrices&, AnchorView, std::size_t first, std::size_t last,
                          ModeArrays modes, std::uint8_t* failed, Job&);
    // Replaces the column of ti of each simple eigenvalue by the null vector of the paper's real
    // system, and names each mode's cluster by its lowest member.
    void (*null_vectors)(const Matrices&, std::size_t first, std::size_t last, ModeArrays modes,
                         std::uint8_t* cluster, Job&);
    // The unit vector p for which basis·p is nearest to `target`; basis is (rows, columns), real.
    void (*swarm)(int rows, int columns, const double* basis, const double* target, int iterations,
                  std::uint64_t seed, double* p);
    // The largest ‖YZ t − λ t‖ / ‖YZ‖ at each frequency.
    void (*residual)(const Matrices&, std::size_t first, std::size_t last,
                     const double* eigenvalues, const double* ti, double* residual, Job&);
};

}  // namespace lines

GRIDLANE_KERNELS(lines::Kernels, line_kernels)

}  // namespace gridlane
