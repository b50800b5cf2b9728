// The estimation kernels of each instruction set. Buses are in the file's order here, and arrays
// over rows have one more entry, for absent rows.
#pragma once

#include <cstddef>
#include <limits>

#include "core/isa.hpp"
#include "core/parallel.hpp"
#include "estimation/layout.hpp"

namespace gridlane::estimation {

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

inline constexpr double tolerance = 1e-8;  // on a step, in radians and as a share of the voltage
// The most that a last step may lower J: across a breaker of 1e-8 pu, a short step is a large flow.
inline constexpr double last_decrease = 1e-2;
inline constexpr int most_iterations = 50;
// A pivot this far below its diagonal has three digits left: still enough to steer the iteration.
inline constexpr double least_pivot = 1e-13;
// A current that reads less than this many sigmas is faint: its true direction may be any.
inline constexpr double faint_sigmas = 3.0;

// How far a state may be from the solution; see Treatment.
enum class Start { flat, warm, near };

struct Setting {
    const double* weight;  // per row: 1 / sigma^2, or 0 to leave the row out
    const bool* pinned;    // per part: whether its reference bus keeps its angle
    bool faint_about_reading;
};

struct Point {
    Setting setting;
    const double* value;
    const double *vm, *va;
    Start start;
};

struct Outcome {
    bool converged;
    int iterations;
    double objective;
};

struct Uncertainty {
    double *vm_std, *va_std;
    double* fitted_variance;  // per row: H G^-1 H^T
    double* gross_variance;   // per row: the size of the terms that cancel in it
};

struct Batch {
    std::size_t snapshots;
    const double* values;  // (snapshots, rows), in the table's units
    const double* scale;   // per row, to pu and radians
    double *vm, *va_deg;   // (snapshots, buses); NaN where a snapshot fails
    double* objective;
    int* iterations;
};

// A design is a set of genes. The first `meter_genes` switch one row each, the others any number.
struct DesignSpace {
    const int* gene_of_row;  // `genes` for a row that every design has
    int genes, meter_genes;
    double ridge;
};

struct Designs {
    std::size_t count;
    bool* present;  // (count, genes)
    double* variance;
};

}  // namespace gridlane::estimation

namespace gridlane {

struct EstimationKernels {
    using Layout = estimation::Layout;
    using Point = estimation::Point;

    estimation::Outcome (*solve)(const Layout&, const Point&, double* vm, double* va);
    void (*residuals)(const Layout&, const Point&, double* residual);
    // Four entries per term. Column 2k is dv / v of bus k, and column 2k + 1 its angle.
    void (*jacobian)(const Layout&, const Point&, double* entry, int* row, int* column);
    // These two build G with `weight`, and return its least pivot ratio. The first sets x to G^-1
    // x.
    double (*solve_gain)(const Layout&, const Point&, const double* weight, double* x);
    double (*uncertainty)(const Layout&, const Point&, const double* weight,
                          const estimation::Uncertainty&);
    void (*solve_batch)(const Layout&, const Point& anchor, const estimation::Batch&, Job&);
    void (*score_designs)(const Layout&, const Point&, const estimation::DesignSpace&,
                          const estimation::Designs&, Job&);
    // One sweep of exchanges on each design, in place.
    void (*exchange_meters)(const Layout&, const Point&, const estimation::DesignSpace&,
                            const estimation::Designs&, Job&);
};

GRIDLANE_KERNELS(EstimationKernels, estimation_kernels)

}  // namespace gridlane
