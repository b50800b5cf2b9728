// Copies one lane's results into the caller's tables.
#pragma once

#include <limits>

#include "grid/linearisation.hpp"
#include "sparse/inverse_diagonal.hpp"

namespace gridlane::GRIDLANE_ISA {

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

struct VoltageQuality {
    double profile = 0.0, violation = 0.0;
};

// The sum of squared deviations, and the sum of the excesses over the voltage limits.
template <class Real>
VoltageQuality voltage_quality(const OperatingPoints<Real>& points, int at) {
    constexpr double allowance = 1e-9;  // a generator may hold its bus exactly at a limit
    const grid::Grid& grid = points.grid;
    const grid::Problems& given = points.task.problems;
    VoltageQuality quality;
    for (int i = 0; i < grid.size(); ++i) {
        const int in_file = grid.order[i];
        const double vm = lane(points.buses[i].vm, at);
        double reference = given.vm_reference[0][in_file];
        if (vm == 0.0 || reference != reference) continue;
        for (int e = grid.tap_ends.start[i]; e < grid.tap_ends.start[i + 1]; ++e) {
            const int k = grid.generator_controls + grid.tap_ends.index[e] / 2;
            if (grid.controls[k].bus == i && points.modes(at)[k] != Mode::off)
                reference = grid.controls[k].set_point;
        }
        quality.profile += (vm - reference) * (vm - reference);
        const double excess = max(vm - given.vm_high[0][in_file], given.vm_low[0][in_file] - vm);
        if (excess > allowance) quality.violation += excess;
    }
    return quality;
}

template <class Real>
void write_voltages(const OperatingPoints<Real>& points, int at, std::int64_t problem) {
    const grid::Grid& grid = points.grid;
    const grid::Answers& answers = points.task.answers;
    for (int in_file = 0; in_file < grid.size(); ++in_file) {
        const BusLanes<Real>& bus = points.buses[grid.position[in_file]];
        const double vm = lane(bus.vm, at);
        answers.vm[problem][in_file] = vm == 0.0 ? not_a_number : vm;
        if (answers.va_deg)
            answers.va_deg[problem][in_file] =
                vm == 0.0 ? not_a_number : principal_angle(lane(bus.angle, at)) * (1.0 / degree);
    }
}

// What the network draws, less the bus shunts: they count as load.
template <class Real>
double losses_mw(const OperatingPoints<Real>& points, int at, std::int64_t problem,
                 double total_p) {
    const grid::Grid& grid = points.grid;
    double losses = total_p * grid.base_mva;
    for (int i = 0; i < grid.size(); ++i) {
        const double vm = lane(points.buses[i].vm, at);
        losses -= points.task.problems.g_shunt[problem][grid.order[i]] * vm * vm;
    }
    return losses;
}

// Returns whether the voltages are within their limits, if any were given.
template <class Real>
bool write_power_flow(const OperatingPoints<Real>& points, int at, std::int64_t problem,
                      double total_p) {
    const grid::Grid& grid = points.grid;
    const grid::Answers& answers = points.task.answers;
    if (answers.vm) write_voltages(points, at, problem);
    if (answers.losses_mw) answers.losses_mw[problem][0] = losses_mw(points, at, problem, total_p);
    for (int tap = 0; tap < answers.taps.columns; ++tap)
        answers.taps[problem][tap] = lane(points.ratio(tap), at);
    for (int k = 0; answers.modes && k < grid.control_count(); ++k)
        answers.modes[problem][k] = points.modes(at)[k];
    if (!answers.profile) return true;
    const VoltageQuality quality = voltage_quality(points, at);
    answers.profile[problem][0] = quality.profile;
    answers.violation[problem][0] = quality.violation;
    return quality.violation == 0.0;
}

template <class Real>
void write_weakest(const Linearisation<Real, 2>& pass, int at, std::int64_t problem) {
    const grid::Grid& grid = pass.points.grid;
    const grid::Answers& answers = pass.points.task.answers;
    double steepest = -1.0;
    for (int in_file = 0; in_file < grid.size(); ++in_file) {
        const Reading vm = pass.read(at, grid.position[in_file]);
        if (answers.last_tangent) answers.last_tangent[problem][in_file] = vm.slope;
        if (vm.value == 0.0 || abs(vm.slope) <= steepest) continue;
        steepest = abs(vm.slope);
        answers.weakest[problem][0] = in_file;
    }
}

// A sink for `Equations` that keeps the factors of the Jacobian.
struct KeptFactors {
    static constexpr bool wants_jacobian = true;
    Block<double>* row() { return lu.row(); }
    void take(int i, const Pair<double>*) { lu.eliminate(i); }

    BlockLu<double>& lu;
};

// dV_i/dQ_i in pu of each, at the point that `pass` has just solved.
inline void write_dv_dq(Linearisation<double, 2>& pass, std::int64_t problem) {
    const OperatingPoints<double>& points = pass.points;
    const grid::Grid& grid = points.grid;
    Buffer<Block<double>> inverse(grid.size());
    if (grid::PivotingLu* const pivoting = points.task.pivoting) {
        Buffer<Pair<double>> column(grid.size());
        for (int i = 0; i < grid.size(); ++i) {
            for (int j = 0; j < grid.size(); ++j) column[j] = {0.0, i == j ? 1.0 : 0.0};
            pivoting->solve(&column[0].first);
            inverse[i].d = column[i].second;
        }
    } else {
        BlockLu<double> lu(grid.pattern);
        pass.equations.evaluate(KeptFactors{lu});
        inverse_diagonal(lu, inverse.data());
    }
    for (int i = 0; i < grid.size(); ++i) {
        const bool is_held = points.free[i] == 0.0 || points.pinned[i] != 0.0;
        points.task.answers.dv_dq[problem][grid.order[i]] =
            is_held ? 0.0 : inverse[i].d * points.buses[i].vm;
    }
}

}  // namespace gridlane::GRIDLANE_ISA
