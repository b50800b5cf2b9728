// One operating point per lane. Everything in which problems differ (loads, shunts, outages,
// islands, controls at their limits) is a value here, never a change of the sparsity pattern.
#pragma once

#include <limits>

#include "core/buffer.hpp"
#include "core/complex.hpp"
#include "core/lanes.hpp"
#include "core/phasor.hpp"
#include "grid/islands.hpp"
#include "grid/task.hpp"

namespace gridlane::GRIDLANE_ISA {

using grid::Mode;
using grid::none;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double degree = full_turn / 360.0;

template <class Real>
struct BusLanes {
    Real angle, vm;  // a dead bus has vm = 0
    Real p, q;       // injection at loading 1, without the controlled reactive power
    Real g, b;       // Y_ii
};

template <class Real>
struct ControlLanes {
    Real value;
    // The present mode holds while the watched quantity is within these. That is `value` while
    // the control regulates, and otherwise the voltage of its bus.
    Real low, high;
};

// How far a watched quantity is out of bounds (positive if it is), and on which side.
struct Violation {
    double size;
    bool high;
};

template <class Real>
class OperatingPoints {
  public:
    explicit OperatingPoints(const grid::Task& of)
        : task(of),
          grid(of.grid),
          buses(grid.size()),
          free(grid.size()),
          pinned(grid.size()),
          ever_pinned(grid.size()),
          varied(grid.size()),
          admittance(may_vary() ? grid.neighbours.entries() : 0),
          controls(grid.control_count()),
          tap_scale(grid.tap_count),
          modes_(width<Real> * grid.control_count()),
          open_(task.problems.outages ? grid.branch_count : 0),
          source_(grid.size()),
          scratch_(task.problems.outages ? grid.size() : 0) {
        for (int k = 0; k < grid.tap_count; ++k) count_varied(grid.taps[k].branch, 1);
        for (std::int64_t& problem : problem_) problem = none;
    }

    void load(int at, std::int64_t problem) {
        open_outages(at, problem);
        load_buses(at, problem);
        load_generation_and_banks(at, problem);
        load_start(at, problem);
        load_controls(at, problem);
        for_each_outage(problem, [&](int branch) { open_[branch] = false; });
        set_lane(loading, at, task.problems.level ? task.problems.level[problem][0] : 1.0);
    }

    Mode* modes(int at) { return modes_.data() + at * grid.control_count(); }
    const Mode* modes(int at) const { return modes_.data() + at * grid.control_count(); }

    bool is_islanded(int at) const { return islanded_[at]; }

    // Controls before this one have no limits to meet.
    int first_watched() const { return task.options.q_limits ? 0 : grid.generator_controls; }

    void set_mode(int at, int k, Mode mode) {
        const grid::Control& control = grid.controls[k];
        const bool may_return =
            (task.options.release || k >= grid.generator_controls) && control.low < control.high;
        double low = -infinity, high = infinity;
        if (mode == Mode::regulating) {
            set_lane(buses[control.bus].vm, at, control.set_point);
            low = control.low;
            high = control.high;
        } else if (mode == Mode::at_high || mode == Mode::at_low) {
            const bool at_high = mode == Mode::at_high;
            set_lane(controls[k].value, at, at_high ? control.high : control.low);
            if (may_return) (at_high ? high : low) = control.set_point;
        }
        modes(at)[k] = mode;
        set_lane(free[control.bus], at, mode == Mode::regulating ? 0.0 : 1.0);
        set_lane(controls[k].low, at, low);
        set_lane(controls[k].high, at, high);
    }

    Violation violation(int at, int k) const {
        // What is within the accuracy of a solution, in pu.
        constexpr double q_allowance = 5e-8, vm_allowance = 1e-9;
        const bool regulates = modes(at)[k] == Mode::regulating;
        const double value =
            lane(regulates ? controls[k].value : buses[grid.controls[k].bus].vm, at);
        const double above = value - lane(controls[k].high, at);
        const double below = lane(controls[k].low, at) - value;
        const bool is_power = regulates && k < grid.generator_controls;
        return {max(above, below) - (is_power ? q_allowance : vm_allowance), above > below};
    }

    // The mode that control k enters when its watched quantity passes its high or low bound.
    Mode mode_beyond(int at, int k, bool high) const {
        if (modes(at)[k] != Mode::regulating) return Mode::regulating;
        return high ? Mode::at_high : Mode::at_low;
    }

    Real ratio(int tap) const {
        return controls[grid.generator_controls + tap].value * grid.taps[tap].sense;
    }

    const grid::Task& task;
    const grid::Grid& grid;
    Real loading{};
    Buffer<BusLanes<Real>> buses;
    Buffer<Real> free;    // 0 where a control holds vm and takes its place as the unknown, else 1
    Buffer<Real> pinned;  // 1 at a slack or dead bus, which has no equations
    Buffer<char> ever_pinned;
    // Rows of Y that differ between lanes count what varies them, and are read from `admittance`.
    Buffer<int> varied;
    Buffer<Complex<Real>> admittance;
    Buffer<ControlLanes<Real>> controls;
    Buffer<Real> tap_scale;  // the file's ratio over the one that Y holds now

  private:
    bool may_vary() const { return grid.tap_count > 0 || bool(task.problems.outages); }

    template <class Visit>
    void for_each_outage(std::int64_t problem, Visit visit) const {
        if (problem == none) return;
        for (int k = 0; k < task.problems.outages.columns; ++k) {
            const int branch = task.problems.outages[problem][k];
            if (branch != none && grid.branches[branch].from != none) visit(branch);
        }
    }

    void count_varied(int branch, int change) {
        const int ends[] = {grid.branches[branch].from, grid.branches[branch].to};
        for (const int i : ends) {
            const int end = varied[i] == 0 ? grid.neighbours.start[i + 1] : 0;
            for (int e = grid.neighbours.start[i]; e < end; ++e)
                admittance[e] = {broadcast<Real>(grid.admittance[e].g),
                                 broadcast<Real>(grid.admittance[e].b)};
            varied[i] += change;
        }
    }

    bool is_open(int branch) const { return task.problems.outages && open_[branch]; }

    void open_outages(int at, std::int64_t problem) {
        for_each_outage(problem_[at], [&](int branch) { count_varied(branch, -1); });
        problem_[at] = problem;
        bool any_open = false;
        for_each_outage(problem, [&](int branch) {
            count_varied(branch, 1);
            open_[branch] = any_open = true;
        });
        if (any_open) grid::find_sources(grid, open_.data(), source_.data(), scratch_.data());
        islanded_[at] = false;
        for (int i = 0; i < grid.size(); ++i) {
            if (!any_open) source_[i] = grid.buses[i].source;
            islanded_[at] |= source_[i] != grid.buses[i].source;
        }
    }

    // Sums row i of Y afresh, since subtracting a branch of 1e8 pu would leave its rounding behind.
    grid::Admittance rebuild_row(int at, int i) {
        for (int e = grid.neighbours.start[i]; e < grid.neighbours.start[i + 1]; ++e) {
            set_lane(admittance[e].re, at, 0.0);
            set_lane(admittance[e].im, at, 0.0);
        }
        grid::Admittance self{0.0, 0.0};
        for (int e = grid.branch_ends.start[i]; e < grid.branch_ends.start[i + 1]; ++e) {
            const int end = grid.branch_ends.index[e];
            if (is_open(end / 2)) continue;
            const grid::Branch& branch = grid.branches[end / 2];
            const grid::Admittance own = end % 2 ? branch.tt : branch.ff;
            const grid::Admittance mutual = end % 2 ? branch.tf : branch.ft;
            Complex<Real>& entry = admittance[end % 2 ? branch.to_from : branch.from_to];
            add_to_lane(entry.re, at, mutual.g);
            add_to_lane(entry.im, at, mutual.b);
            self = {self.g + own.g, self.b + own.b};
        }
        return self;
    }

    static void add_to_lane(Real& values, int at, double change) {
        set_lane(values, at, lane(values, at) + change);
    }

    void load_buses(int at, std::int64_t problem) {
        const grid::Problems& given = task.problems;
        const double per_unit = 1.0 / grid.base_mva;
        const double *p = given.p_load[problem], *q = given.q_load[problem];
        const double *g = given.g_shunt[problem], *b = given.b_shunt[problem];
        for (int i = 0; i < grid.size(); ++i) {
            const int in_file = grid.order[i];
            const grid::Admittance self = varied[i] ? rebuild_row(at, i) : grid.buses[i].self;
            set_lane(buses[i].p, at, -p[in_file] * per_unit);
            set_lane(buses[i].q, at, grid.buses[i].q_fixed - q[in_file] * per_unit);
            set_lane(buses[i].g, at, self.g + g[in_file] * per_unit);
            set_lane(buses[i].b, at, self.b + b[in_file] * per_unit);
        }
    }

    void load_generation_and_banks(int at, std::int64_t problem) {
        const grid::Problems& given = task.problems;
        const double per_unit = 1.0 / grid.base_mva;
        for (int unit = 0; unit < grid.unit_count; ++unit)
            if (const int i = grid.unit_bus[unit]; i != none)
                add_to_lane(buses[i].p, at, given.p_gen[problem][unit] * per_unit);
        for (int bank = 0; bank < given.bank_bus.columns; ++bank) {
            const int i = grid.position[given.bank_bus[0][bank]];
            add_to_lane(buses[i].b, at, given.bank_mvar[problem][bank] * per_unit);
        }
    }

    int start_row(std::int64_t problem) const {
        return task.problems.start_of ? task.problems.start_of[problem][0] : 0;
    }

    void load_start(int at, std::int64_t problem) {
        const double* const vm = task.problems.start_vm[start_row(problem)];
        const double* const va_deg = task.problems.start_va_deg[start_row(problem)];
        for (int i = 0; i < grid.size(); ++i) {
            const int source = source_[i];
            const bool is_pinned = source == i || source == none;
            double magnitude = 0.0, angle = 0.0;
            if (source != none) {
                // The island turns as a whole to the angle that the file gives its source.
                magnitude = source == i ? grid.set_points[i] : vm[grid.order[i]];
                angle = (va_deg[grid.order[i]] - va_deg[grid.order[source]]) * degree +
                        grid.buses[source].angle;
            }
            set_lane(buses[i].vm, at, magnitude);
            set_lane(buses[i].angle, at, angle);
            if (is_pinned) ever_pinned[i] = true;
            if (ever_pinned[i]) set_lane(pinned[i], at, is_pinned ? 1.0 : 0.0);
            set_lane(free[i], at, 1.0);
        }
    }

    void load_controls(int at, std::int64_t problem) {
        const grid::Problems& given = task.problems;
        for (int k = 0; k < grid.generator_controls; ++k) {
            const int bus = grid.controls[k].bus;
            Mode mode = given.start_modes ? given.start_modes[start_row(problem)][k] : Mode::off;
            if (mode == Mode::off) mode = Mode::regulating;
            set_lane(controls[k].value, at, 0.0);
            set_mode(at, k, source_[bus] == bus ? Mode::off : mode);
        }
        for (int tap = 0; tap < grid.tap_count; ++tap) {
            const int k = grid.generator_controls + tap;
            const bool works = (!given.tap_on || given.tap_on[problem][tap]) &&
                               source_[grid.controls[k].bus] != none &&
                               !is_open(grid.taps[tap].branch);
            set_lane(tap_scale[tap], at, 1.0);
            set_lane(controls[k].value, at, grid.taps[tap].ratio * grid.taps[tap].sense);
            set_mode(at, k, works ? Mode::waiting : Mode::off);
        }
    }

    Buffer<Mode> modes_;
    Buffer<char> open_;
    Buffer<int> source_, scratch_;
    std::int64_t problem_[width<Real>];
    bool islanded_[width<Real>] = {};
};

}  // namespace gridlane::GRIDLANE_ISA
