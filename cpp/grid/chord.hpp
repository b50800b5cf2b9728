// Scenarios near a solved start, by the chord method: Newton's, with the Jacobian of the start in
// every step. One set of scalar factors then serves all lanes, and only vectors pass through the
// cache. The answer is as exact as Newton's, since the true mismatch decides when to stop.
#pragma once

#include "grid/chord_start.hpp"

namespace gridlane::GRIDLANE_ISA {

// For problems without limits, tap changers, outages, banks or a loading.
template <class Real>
class ChordSolver {
  public:
    explicit ChordSolver(const grid::Task& task)
        : task_(task),
          grid_(task.grid),
          start_(task),
          polar_(grid_.size()),
          injection_(grid_.size()),
          shunt_change_(has_own_shunts() ? grid_.size() : 0),
          voltage_(grid_.size()),
          x_(grid_.size()) {}

    void run(grid::Queue& queue) {
        for (;;) {
            std::int64_t problems[width<Real>];
            int count = 0;
            while (count < width<Real> && (problems[count] = queue.next()) != none) ++count;
            if (count == 0) return;
            for (int at = count; at < width<Real>; ++at) problems[at] = problems[0];
            load(problems);
            iterate();
            write(problems, count);
        }
    }

  private:
    // A Newton step costs about four of these, and Newton needs about four.
    static constexpr int most_iterations = 24;
    // The mismatch must fall at least so fast on average, from this much above where it started.
    static constexpr double slowest_rate = 0.5, overshoot = 8.0;

    struct Polar {
        Real angle, vm;
    };

    // Column `column` of the problems' rows, one row per lane.
    struct Rows {
        Rows(grid::Table<const double> table, const std::int64_t* problems) {
            for (int at = 0; at < width<Real>; ++at) row[at] = table[problems[at]];
        }

        Real operator[](int column) const {
            Real values{};
            for (int at = 0; at < width<Real>; ++at) set_lane(values, at, row[at][column]);
            return values;
        }

        const double* row[width<Real>];
    };

    bool has_own_shunts() const {
        const grid::Problems& given = task_.problems;
        return given.g_shunt.stride != 0 || given.g_shunt.data != given.start_g_shunt.data ||
               given.b_shunt.stride != 0 || given.b_shunt.data != given.start_b_shunt.data;
    }

    void load(const std::int64_t* problems) {
        const grid::Problems& given = task_.problems;
        const double per_unit = 1.0 / grid_.base_mva;
        const Rows p(given.p_load, problems), q(given.q_load, problems);
        for (int in_file = 0; in_file < grid_.size(); ++in_file) {
            const int i = grid_.position[in_file];
            injection_[i] = {p[in_file] * -per_unit,
                             grid_.buses[i].q_fixed - q[in_file] * per_unit};
        }
        const Rows p_gen(given.p_gen, problems);
        for (int unit = 0; unit < grid_.unit_count; ++unit)
            if (const int i = grid_.unit_bus[unit]; i != none)
                injection_[i].first += p_gen[unit] * per_unit;
        const Rows g(given.g_shunt, problems), b(given.b_shunt, problems);
        for (std::size_t in_file = 0; in_file < shunt_change_.size(); ++in_file)
            shunt_change_[grid_.position[in_file]] = {
                (g[in_file] - given.start_g_shunt[0][in_file]) * per_unit,
                (b[in_file] - given.start_b_shunt[0][in_file]) * per_unit};
    }

    // A lane that has converged stands still, so that its result is not its neighbours' doing.
    void iterate() {
        Real moving = broadcast<Real>(1.0), allowed{};
        iterations_ = Real{};
        for (int iteration = 0;; ++iteration) {
            mismatch_ = iteration == 0 ? find_mismatch<true>() : find_mismatch<false>();
            allowed = iteration == 0 ? mismatch_ * overshoot : allowed * slowest_rate;
            // Every lane takes the first step, which gives it currents of its own to stand on.
            if (iteration > 0) {
                moving = select(mismatch_ < task_.options.tolerance, Real{}, moving);
                moving = select(mismatch_ <= allowed, moving, Real{});
                if (iteration == most_iterations || !any(moving != 0.0)) return;
            }
            iterations_ += moving;
            start_.factors.solve(x_.data());
            move(moving);
            add_mutual_currents();
        }
    }

    // Turns the currents in x into the mismatches, scaled for `Substitution::solve`. At the start
    // the flows are known, and the same in all lanes.
    template <bool at_start>
    Real find_mismatch() {
        const ChordStart::Bus* const buses = start_.buses.data();
        const bool depends_on_voltage = shunt_change_.size() > 0 || grid_.voltage_loads;
        Real largest{}, all_mismatches{}, total_p{};
        for (int i = 0, size = grid_.size(); i < size; ++i) {
            const ChordStart::Bus& bus = buses[i];
            Pair<Real> drawn;
            if constexpr (at_start) {
                polar_[i] = {broadcast<Real>(bus.angle), broadcast<Real>(bus.vm)};
                drawn = {broadcast<Real>(bus.drawn.first), broadcast<Real>(bus.drawn.second)};
            } else {
                const Complex<Real> v = voltage_[i];
                drawn = {v.re * x_[i].first + v.im * x_[i].second,
                         v.im * x_[i].first - v.re * x_[i].second};
            }
            total_p += drawn.first;
            if (depends_on_voltage) add_voltage_dependent(i, drawn);
            const Pair<Real> mismatch{(injection_[i].first - drawn.first) * bus.kept.first,
                                      (injection_[i].second - drawn.second) * bus.kept.second};
            const Real size_here = max(abs(mismatch.first), abs(mismatch.second));
            largest = max(largest, select(size_here > bus.rounding, size_here, Real{}));
            x_[i] = start_.factors.scaled(i, mismatch);
            all_mismatches += x_[i].first;
        }
        total_p_ = total_p;
        return largest + all_mismatches * 0.0;  // `max` may drop a NaN
    }

    void add_voltage_dependent(int i, Pair<Real>& drawn) const {
        const Real vm = polar_[i].vm, vm2 = vm * vm;
        if (shunt_change_.size() > 0) {
            drawn.first += shunt_change_[i].first * vm2;
            drawn.second -= shunt_change_[i].second * vm2;
        }
        if (grid_.voltage_loads) {
            const grid::VoltageLoad& load = grid_.voltage_loads[i];
            drawn.first += load.p_current * vm + load.p_admittance * vm2;
            drawn.second += load.q_current * vm + load.q_admittance * vm2;
        }
    }

    // Applies the step in x, and leaves there the currents Y_ii V_i.
    void move(Real moving) {
        const ChordStart::Bus* const buses = start_.buses.data();
        Polar* const polar = polar_.data();
        Pair<Real>* const x = x_.data();
        Complex<Real>* const voltage = voltage_.data();
        const Mask<Real> moves = moving != 0.0;
        for (int i = 0, size = grid_.size(); i < size; ++i) {
            const Polar old = polar[i];
            const Real angle = select(moves, old.angle + x[i].first, old.angle);
            const Real vm =
                select(moves, old.vm + old.vm * buses[i].kept.second * x[i].second, old.vm);
            const Complex<Real> v = unit_phasor(angle) * vm;
            const grid::Admittance y = buses[i].self;
            polar[i] = {angle, vm};
            voltage[i] = v;
            x[i] = {y.g * v.re - y.b * v.im, y.g * v.im + y.b * v.re};
        }
    }

    void add_mutual_currents() {
        const Complex<Real>* const voltage = voltage_.data();
        Pair<Real>* const current = x_.data();
        const auto add = [&](int i, grid::Admittance y, int j) {
            current[i] = {current[i].first + y.g * voltage[j].re - y.b * voltage[j].im,
                          current[i].second + y.g * voltage[j].im + y.b * voltage[j].re};
        };
        for (const ChordStart::Coupling coupling : start_.couplings) {
            add(coupling.one, coupling.to_one, coupling.other);
            add(coupling.other, coupling.to_other, coupling.one);
        }
    }

    // Voltages are written for every lane; the status tells which of them are solutions.
    void write(const std::int64_t* problems, int count) const {
        const grid::Answers& answers = task_.answers;
        double *vm[width<Real>], *va_deg[width<Real>];
        for (int at = 0; at < width<Real>; ++at) {
            vm[at] = answers.vm[problems[at]];
            va_deg[at] = answers.va_deg[problems[at]];
        }
        const double* const g_shunt = task_.problems.start_g_shunt[0];
        Real losses = total_p_ * grid_.base_mva;
        for (int in_file = 0; in_file < grid_.size(); ++in_file) {
            const Polar& bus = polar_[grid_.position[in_file]];
            losses -= g_shunt[in_file] * bus.vm * bus.vm;
            const Real dead = select(bus.vm == 0.0, broadcast<Real>(not_a_number), Real{});
            const Real magnitude = bus.vm + dead;
            const Real angle = principal_angle(bus.angle) * (1.0 / degree) + dead;
            for (int at = 0; at < width<Real>; ++at) {
                vm[at][in_file] = lane(magnitude, at);
                va_deg[at][in_file] = lane(angle, at);
            }
        }
        for (int at = 0; at < count; ++at) {
            if (!(lane(mismatch_, at) < task_.options.tolerance)) continue;
            answers.status[problems[at]][0] = grid::Status::solved;
            answers.iterations[problems[at]][0] = static_cast<int>(lane(iterations_, at));
            answers.losses_mw[problems[at]][0] = lane(losses, at);
        }
    }

    const grid::Task& task_;
    const grid::Grid grid_;
    const ChordStart start_;
    Buffer<Polar> polar_;
    Buffer<Pair<Real>> injection_, shunt_change_;
    Buffer<Complex<Real>> voltage_;
    Buffer<Pair<Real>> x_;  // by turns the currents, the mismatches and the step
    Real mismatch_{}, iterations_{}, total_p_{};
};

}  // namespace gridlane::GRIDLANE_ISA
