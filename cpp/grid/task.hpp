// What a call asks of the kernels, and where the answers go. Tables have one row per problem, in
// the file's order and units. Plain views again, shared by every instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/isa.hpp"
#include "grid/grid.hpp"

namespace gridlane::grid {

// A stride of 0 gives all problems the same row. An optional table that is absent has no data.
template <class T>
struct Table {
    T* data = nullptr;
    std::ptrdiff_t stride = 0;
    int columns = 0;

    T* operator[](std::int64_t row) const { return data + row * stride; }
    explicit operator bool() const { return data != nullptr; }
};

struct Problems {
    Table<const double> p_load, q_load, g_shunt, b_shunt, p_gen;
    Table<const double> level;  // optional: the loading to solve at, else 1
    Table<const int> bank_bus;  // optional: buses that get `bank_mvar` beside `b_shunt`
    Table<const double> bank_mvar;
    Table<const int> outages;        // optional: open branches, padded with none
    Table<const bool> tap_on;        // optional: else all tap changers work
    Table<const bool> wants_margin;  // optional: else none does

    Table<const int> start_of;  // optional: the row of the next three to start from, else 0
    Table<const double> start_vm, start_va_deg;
    Table<const Mode> start_modes;  // optional: else all controls start regulating
    Table<const double> start_g_shunt, start_b_shunt;  // for `solve_near_start`: those it solves

    Table<const double> p_growth, q_growth;  // optional: the injections' change with the loading
    // Optional, for `profile` and `violation`. A bus whose reference is NaN is left out of both.
    Table<const double> vm_reference, vm_low, vm_high;
};

enum class Method { continuation, sensitivity };

struct Options {
    double tolerance;
    bool q_limits;
    bool release;  // whether a generator may leave a limit again
    bool hasty;    // switch controls and step along the curve before Newton has settled
    bool voltage_loads_grow;
    bool skip_violating;  // no margin where a voltage is out of limits
    Method method;
    double usual_sign;    // if not 0, a solution whose det J has the other sign counts as a failure
    double longest_step;  // of a continuation
};

enum class Status : std::int8_t { unsolved, solved, diverged, hunting, unusual };
enum class Ending : std::int8_t { untraced, fold, limit, lost, unbounded };

// From `vm` on they are optional. Nothing is written for a power flow that fails, except the
// status, the counts, the flags and the mismatch.
struct Answers {
    Table<Status> status;
    Table<bool> fragile;   // a pivot all but vanished, so a failure may be the fixed order's
    Table<bool> islanded;  // its outages split an island
    Table<int> iterations, factorisations;
    Table<double> vm, va_deg, taps, losses_mw, profile, violation;
    Table<double> sign;  // of det J, at the last factorisation
    Table<Mode> modes;
    Table<Ending> ending;
    Table<double> lambda_max;
    Table<int> weakest;
    // Single problems only. The largest mismatch of the best iterate, as (bus, P, Q) in pu, or the
    // bus of a control that hunts; dV/dQ at the start of the curve; dV along the tangent at its
    // end.
    Table<double> mismatch, dv_dq, last_tangent;
};

// Hands out the problems. Several threads may share one.
class Queue {
  public:
    // The next problem, or none. Both throw if the user has interrupted.
    virtual std::int64_t next() = 0;
    virtual void check_interrupt() = 0;

  protected:
    ~Queue() = default;
};

// Receives the points of one PV curve. A point replaces all those from its `index` on.
class Curve {
  public:
    // `control` is the one that entered `mode` here, or none.
    virtual void record(int index, double loading, const double* vm, const double* taps,
                        int control, Mode mode) = 0;

  protected:
    ~Curve() = default;
};

// A sparse LU with row exchanges, for the matrices that defeat the fixed order.
class PivotingLu {
  public:
    // Takes the 2x2 blocks, row-major: the diagonal ones, then those of `Grid::neighbours`.
    // Returns the sign of the determinant, or 0 if the matrix is singular.
    virtual double factor(const double* blocks) = 0;
    virtual void solve(double* x) = 0;

  protected:
    ~PivotingLu() = default;
};

struct Task {
    Grid grid;
    Problems problems;
    Options options;
    Answers answers;
    Curve* curve = nullptr;          // single problems only
    PivotingLu* pivoting = nullptr;  // single problems only
};

// Each solves problems from the queue until it is empty.
struct Kernels {
    void (*solve_singly)(const Task&, Queue&);
    void (*solve_in_lanes)(const Task&, Queue&);
    // Leaves `unsolved` whatever does not converge quickly on the factors of the start.
    void (*solve_near_start)(const Task&, Queue&);
};

}  // namespace gridlane::grid

namespace gridlane {
GRIDLANE_KERNELS(grid::Kernels, grid_kernels)
}
