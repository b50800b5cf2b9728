// Scenarios near a solved start, by the chord method: Newton's, with the Jacobian of the start in
// every step. One set of scalar factors then serves all lanes, and only vectors pass through the
// cache. The answer is as exact as Newton's, since the true mismatch decides when to stop.
#pragma once

#include "grid/answers.hpp"

namespace gridlane::GRIDLANE_ISA {

// For problems without limits, tap changers, outages, banks or a loading.
template <class Real>
class ChordSolver {
  public:
    explicit ChordSolver(const grid::Task& task)
        : task_(task),
          grid_(task.grid),
          start_task_(task_of_start(task)),
          start_(start_task_),
          lu_(grid_.pattern),
          buses_(grid_.size()),
          shunts_(has_shunts() ? grid_.size() : 0),
          voltage_(grid_.size()),
          x_(grid_.size()) {
        start_.load(0, 0);
        Equations<double>(start_).evaluate(KeptFactors{lu_});
    }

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

    struct Bus {
        Real angle, vm, p, q;
    };

    static grid::Task task_of_start(grid::Task task) {
        task.problems.g_shunt = task.problems.start_g_shunt;
        task.problems.b_shunt = task.problems.start_b_shunt;
        task.problems.outages = {};
        return task;
    }

    bool has_shunts() const {
        const grid::Problems& given = task_.problems;
        return given.g_shunt.stride != 0 || given.g_shunt.data != given.start_g_shunt.data ||
               given.b_shunt.stride != 0 || given.b_shunt.data != given.start_b_shunt.data;
    }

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

    void load(const std::int64_t* problems) {
        const grid::Problems& given = task_.problems;
        const double per_unit = 1.0 / grid_.base_mva;
        const Rows p(given.p_load, problems), q(given.q_load, problems);
        for (int in_file = 0; in_file < grid_.size(); ++in_file) {
            const int i = grid_.position[in_file];
            buses_[i].p = p[in_file] * -per_unit;
            buses_[i].q = grid_.buses[i].q_fixed - q[in_file] * per_unit;
        }
        const Rows p_gen(given.p_gen, problems);
        for (int unit = 0; unit < grid_.unit_count; ++unit)
            if (const int i = grid_.unit_bus[unit]; i != none)
                buses_[i].p += p_gen[unit] * per_unit;
        const Rows g(given.g_shunt, problems), b(given.b_shunt, problems);
        for (int in_file = 0; has_shunts() && in_file < grid_.size(); ++in_file)
            shunts_[grid_.position[in_file]] = {g[in_file] * per_unit, b[in_file] * per_unit};
        for (int i = 0; i < grid_.size(); ++i) {
            const BusLanes<double>& start = start_.buses[i];
            const Complex<double> unit = unit_phasor(start.angle);
            buses_[i].angle = broadcast<Real>(start.angle);
            buses_[i].vm = broadcast<Real>(start.vm);
            voltage_[i] = {broadcast<Real>(unit.re * start.vm),
                           broadcast<Real>(unit.im * start.vm)};
        }
    }

    // A lane that has converged stands still, so that its result is not its neighbours' doing.
    void iterate() {
        Real moving = broadcast<Real>(1.0), allowed{};
        iterations_ = Real{};
        for (int iteration = 0; iteration <= most_iterations; ++iteration) {
            mismatch_ = evaluate_and_substitute();
            allowed = iteration == 0 ? mismatch_ * overshoot : allowed * slowest_rate;
            moving = select(mismatch_ < task_.options.tolerance, Real{}, moving);
            moving = select(mismatch_ <= allowed, moving, Real{});
            if (iteration == most_iterations || !any(moving != 0.0)) return;
            iterations_ += moving;
            lu_.back_substitute(x_.data());
            move(moving != 0.0);
        }
    }

    Real evaluate_and_substitute() {
        Real largest{}, all_mismatches{}, losses{};
        for (int i = 0; i < grid_.size(); ++i) {
            const Complex<Real> s = into_branches(i);
            losses += s.re;
            Pair<Real> mismatch = injection(i);
            const double kept = 1.0 - start_.pinned[i];
            mismatch = {(mismatch.first - s.re) * kept,
                        (mismatch.second - s.im) * (kept * start_.free[i])};
            const Real size = max(abs(mismatch.first), abs(mismatch.second));
            largest = max(largest, select(size > grid_.buses[i].rounding, size, Real{}));
            all_mismatches += mismatch.first + mismatch.second;
            lu_.forward_substitute(i, mismatch, x_.data());
        }
        losses_ = losses;
        return largest + all_mismatches * 0.0;  // `max` may drop a NaN
    }

    Complex<Real> into_branches(int i) const {
        const Complex<Real>* const voltage = voltage_.data();
        const Complex<Real> own = voltage[i];
        const grid::Admittance self = grid_.buses[i].self;
        Real re = self.g * own.re - self.b * own.im, im = self.g * own.im + self.b * own.re;
        for (int e = grid_.neighbours.start[i], end = grid_.neighbours.start[i + 1]; e < end; ++e) {
            const grid::Admittance y = grid_.admittance[e];
            const Complex<Real>& far = voltage[grid_.neighbours.index[e]];
            re += y.g * far.re - y.b * far.im;
            im += y.g * far.im + y.b * far.re;
        }
        return {own.re * re + own.im * im, own.im * re - own.re * im};
    }

    // Generation less load and shunts.
    Pair<Real> injection(int i) const {
        const Bus& bus = buses_[i];
        Pair<Real> shunt;
        if (has_shunts()) {
            shunt = shunts_[i];
        } else {
            const grid::Admittance self = grid_.buses[i].self;
            shunt = {broadcast<Real>(start_.buses[i].g - self.g),
                     broadcast<Real>(start_.buses[i].b - self.b)};
        }
        const Real vm2 = bus.vm * bus.vm;
        Pair<Real> net{bus.p - shunt.first * vm2, bus.q + shunt.second * vm2};
        if (grid_.voltage_loads) {
            const grid::VoltageLoad& load = grid_.voltage_loads[i];
            net.first -= load.p_current * bus.vm + load.p_admittance * vm2;
            net.second -= load.q_current * bus.vm + load.q_admittance * vm2;
        }
        return net;
    }

    void move(Mask<Real> moving) {
        for (int i = 0; i < grid_.size(); ++i) {
            Bus& bus = buses_[i];
            bus.angle = select(moving, bus.angle + x_[i].first, bus.angle);
            bus.vm = select(moving, bus.vm + bus.vm * (x_[i].second * start_.free[i]), bus.vm);
            const Complex<Real> unit = unit_phasor(bus.angle);
            voltage_[i] = {select(moving, unit.re * bus.vm, voltage_[i].re),
                           select(moving, unit.im * bus.vm, voltage_[i].im)};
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
        for (int in_file = 0; in_file < grid_.size(); ++in_file) {
            const int i = grid_.position[in_file];
            const double dead = grid_.buses[i].source == none ? not_a_number : 0.0;
            const Real magnitude = buses_[i].vm + dead;
            const Real angle = principal_angle(buses_[i].angle) * (1.0 / degree) + dead;
            for (int at = 0; at < width<Real>; ++at) {
                vm[at][in_file] = lane(magnitude, at);
                va_deg[at][in_file] = lane(angle, at);
            }
        }
        for (int at = 0; at < count; ++at) {
            if (!(lane(mismatch_, at) < task_.options.tolerance)) continue;
            answers.status[problems[at]][0] = grid::Status::solved;
            answers.iterations[problems[at]][0] = static_cast<int>(lane(iterations_, at));
            answers.losses_mw[problems[at]][0] = lane(losses_, at) * grid_.base_mva;
        }
    }

    const grid::Task& task_;
    const grid::Grid grid_;
    const grid::Task start_task_;
    OperatingPoints<double> start_;
    BlockLu<double> lu_;
    Buffer<Bus> buses_;
    Buffer<Pair<Real>> shunts_;
    Buffer<Complex<Real>> voltage_;
    Buffer<Pair<Real>> x_;
    Real mismatch_{}, iterations_{}, losses_{};
};

}  // namespace gridlane::GRIDLANE_ISA
