// The power flow equations and their Jacobian, row by row. With w_ij = V_i conj(Y_ij V_j),
// S_i = sum_j w_ij and u = dv / v:
//     dS_i = sum_j w_ij (u_j - j dangle_j) + S_i (u_i + j dangle_i)
// Every bus has the equations (P, Q) and two unknowns: its angle, and u. Where a control holds the
// voltage, the second unknown is instead minus the change of that control. With that sign, det J
// keeps its sign through a switch unless the voltage responds to the control the wrong way round.
#pragma once

#include "grid/operating_points.hpp"
#include "sparse/block.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
struct Residual {
    Real largest;  // mismatch in pu that is not rounding; NaN if any is not finite
    Real total_p;  // drawn by the branches and shunts
    // For a single problem, where the largest is.
    int bus;
    Pair<double> at_bus;
};

// A sink gives each row a place (`row()`, by seat) and then takes it with its right-hand sides:
// the mismatch, and the injections' derivative by the loading. This one wants no Jacobian.
template <class Real>
struct NoJacobian {
    static constexpr bool wants_jacobian = false;
    Block<Real>* row() { return nullptr; }
    void take(int, const Pair<Real>*) {}
};

template <class Real>
class Equations {
  public:
    explicit Equations(OperatingPoints<Real>& points)
        : points_(points),
          grid_(points.grid),
          voltage_(grid_.size()),
          tap_column_(2 * grid_.tap_count),
          growth_(grid_.size()) {
        const grid::Problems& given = points.task.problems;
        for (int i = 0; given.p_growth && i < grid_.size(); ++i)
            growth_[i] = {given.p_growth[0][grid_.order[i]] / grid_.base_mva,
                          given.q_growth[0][grid_.order[i]] / grid_.base_mva};
    }

    template <class Sink>
    Residual<Real> evaluate(Sink sink) {
        find_phasors();
        for (int tap = 0; tap < grid_.tap_count; ++tap) follow_tap(tap);

        Residual<Real> residual{};
        Real all_mismatches{};
        for (int i = 0; i < grid_.size(); ++i) {
            Pair<Real> rhs[2];
            residual.total_p += evaluate_row<Sink::wants_jacobian>(i, sink.row(), rhs);
            all_mismatches += rhs[0].first + rhs[0].second;
            note_mismatch(i, rhs[0], residual);
            sink.take(i, rhs);
        }
        residual.largest += all_mismatches * 0.0;
        return residual;
    }

  private:
    void find_phasors() {
        const BusLanes<Real>* const buses = points_.buses.data();
        int i = 0;
        if constexpr (width<Real> == 1) {
            // A single problem leaves the lanes free to take several buses at once. Wider ones
            // would slow the processor's clock for the scalar work that follows.
            using Few = LanesOf<(width<Lanes> < 4 ? width<Lanes> : 4)>;
            for (; i + width<Few> <= grid_.size(); i += width<Few>) {
                Few angle{};
                for (int at = 0; at < width<Few>; ++at) set_lane(angle, at, buses[i + at].angle);
                const Complex<Few> unit = unit_phasor(angle);
                for (int at = 0; at < width<Few>; ++at)
                    voltage_[i + at] = lane(unit, at) * buses[i + at].vm;
            }
        }
        for (; i < grid_.size(); ++i) voltage_[i] = unit_phasor(buses[i].angle) * buses[i].vm;
    }

    static Complex<Real> power(const Complex<Real>& own, Real g, Real b, const Complex<Real>& far) {
        const Real re = g * far.re - b * far.im, im = g * far.im + b * far.re;
        return {own.re * re + own.im * im, own.im * re - own.re * im};
    }

    // Returns P_i. The row is the one in the comment at the top, less the growth of the loads.
    template <bool jacobian>
    GRIDLANE_INLINE Real evaluate_row(int i, Block<Real>* row, Pair<Real>* rhs) {
        const BusLanes<Real>& bus = points_.buses[i];
        const Real vm2 = bus.vm * bus.vm;
        const Complex<Real> self{bus.g * vm2, -bus.b * vm2};
        const Complex<Real> mutual = mutual_terms<jacobian>(i, row);
        const Complex<Real> s{self.re + mutual.re, self.im + mutual.im};
        Block<Real> own{-mutual.im, s.re + self.re, mutual.re, s.im + self.im};

        const Real extra = points_.loading - 1.0;
        rhs[1] = {broadcast<Real>(growth_[i].first), broadcast<Real>(growth_[i].second)};
        rhs[0] = {bus.p + extra * rhs[1].first - s.re, bus.q + extra * rhs[1].second - s.im};
        if (grid_.voltage_loads) add_voltage_load(i, own, rhs);
        const Real free = points_.free[i];
        own.b *= free;
        own.d *= free;
        if (const int k = grid_.buses[i].control; k != none) {
            Real& supplied = points_.controls[k].value;
            supplied = select(free == 0.0, -rhs[0].second, supplied);
            rhs[0].second += supplied;
            own.d += 1.0 - free;
        }
        if constexpr (jacobian) {
            row[grid_.pattern.seat[i]] = own;
            if (grid_.tap_count > 0) add_tap_columns(i, row);
        }
        if (points_.ever_pinned[i]) pin<jacobian>(i, row, rhs);
        return s.re;
    }

    template <bool jacobian>
    Complex<Real> mutual_terms(int i, Block<Real>* row) const {
        const Complex<Real>* const voltage = voltage_.data();
        const Real* const free = points_.free.data();
        const int *const neighbour = grid_.neighbours.index, *const seat = grid_.neighbour_seat;
        const grid::Admittance* const shared = grid_.admittance;
        const Complex<Real>* const varied = points_.varied[i] ? points_.admittance.data() : nullptr;
        const Complex<Real> own = voltage[i];
        Complex<Real> sum{Real{}, Real{}};
        for (int e = grid_.neighbours.start[i], end = grid_.neighbours.start[i + 1]; e < end; ++e) {
            const int j = neighbour[e];
            const Real g = varied ? varied[e].re : broadcast<Real>(shared[e].g);
            const Real b = varied ? varied[e].im : broadcast<Real>(shared[e].b);
            const Complex<Real> w = power(own, g, b, voltage[j]);
            sum = {sum.re + w.re, sum.im + w.im};
            if constexpr (jacobian) row[seat[e]] = {w.im, w.re * free[j], -w.re, w.im * free[j]};
        }
        return sum;
    }

    void add_voltage_load(int i, Block<Real>& own, Pair<Real>* rhs) const {
        const grid::VoltageLoad& load = grid_.voltage_loads[i];
        const Real vm = points_.buses[i].vm;
        const double grows = points_.task.options.voltage_loads_grow ? 1.0 : 0.0;
        const Real scale = 1.0 + (points_.loading - 1.0) * grows;
        const Real p = (load.p_current + load.p_admittance * vm) * vm;
        const Real q = (load.q_current + load.q_admittance * vm) * vm;
        rhs[0] = {rhs[0].first - scale * p, rhs[0].second - scale * q};
        rhs[1] = {rhs[1].first - grows * p, rhs[1].second - grows * q};
        own.b += scale * (p + load.p_admittance * vm * vm);
        own.d += scale * (q + load.q_admittance * vm * vm);
    }

    void add_tap_columns(int i, Block<Real>* row) const {
        for (int e = grid_.tap_ends.start[i]; e < grid_.tap_ends.start[i + 1]; ++e) {
            const int end = grid_.tap_ends.index[e];
            const int held = grid_.controls[grid_.generator_controls + end / 2].bus;
            row[grid_.pattern.seat[held]].b += tap_column_[end].re;
            row[grid_.pattern.seat[held]].d += tap_column_[end].im;
        }
    }

    // Puts the identity, and zero on the right, where bus i has no equations.
    template <bool jacobian>
    void pin(int i, Block<Real>* row, Pair<Real>* rhs) const {
        const Real pinned = points_.pinned[i], kept = 1.0 - pinned;
        for (int r = 0; r < 2; ++r) rhs[r] = {rhs[r].first * kept, rhs[r].second * kept};
        if constexpr (jacobian) {
            const auto clear = [&](Block<Real>& m, Real diagonal) {
                m = {m.a * kept + diagonal, m.b * kept, m.c * kept, m.d * kept + diagonal};
            };
            for (int e = grid_.neighbours.start[i]; e < grid_.neighbours.start[i + 1]; ++e)
                clear(row[grid_.neighbour_seat[e]], Real{});
            clear(row[grid_.pattern.seat[i]], pinned);
        }
    }

    // Brings Y up to the ratio t, in which Y_ff goes as 1/t^2 and Y_ft and Y_tf as 1/t, so that
    //     dS_f/dt = -(2 w_ff + w_ft) / t,    dS_t/dt = -w_tf / t    (this branch's terms only).
    void follow_tap(int tap) {
        const grid::TapChanger& changer = grid_.taps[tap];
        const grid::Branch& branch = grid_.branches[changer.branch];
        const Real ratio = points_.ratio(tap);
        const Real scale = changer.ratio / ratio, before = points_.tap_scale[tap];
        points_.tap_scale[tap] = scale;
        const auto add = [](Real& g, Real& b, grid::Admittance y, Real times) {
            g += y.g * times;
            b += y.b * times;
        };
        BusLanes<Real>& from = points_.buses[branch.from];
        Complex<Real>& ft = points_.admittance[branch.from_to];
        Complex<Real>& tf = points_.admittance[branch.to_from];
        add(from.g, from.b, changer.inner, (scale - before) * (scale + before));
        add(ft.re, ft.im, branch.ft, scale - before);
        add(tf.re, tf.im, branch.tf, scale - before);

        const Complex<Real>&v_from = voltage_[branch.from], &v_to = voltage_[branch.to];
        const Complex<Real> w_ft = power(v_from, branch.ft.g * scale, branch.ft.b * scale, v_to);
        const Complex<Real> w_tf = power(v_to, branch.tf.g * scale, branch.tf.b * scale, v_from);
        const Real twice = 2.0 * (from.vm * scale) * (from.vm * scale);
        const int held = grid_.controls[grid_.generator_controls + tap].bus;
        const Real weight = (1.0 - points_.free[held]) * changer.sense / ratio;
        tap_column_[2 * tap] = {(w_ft.re + twice * changer.inner.g) * weight,
                                (w_ft.im - twice * changer.inner.b) * weight};
        tap_column_[2 * tap + 1] = {w_tf.re * weight, w_tf.im * weight};
    }

    void note_mismatch(int i, const Pair<Real>& mismatch, Residual<Real>& residual) const {
        const Real size = max(abs(mismatch.first), abs(mismatch.second));
        const Real counted = select(size > grid_.buses[i].rounding, size, Real{});
        if constexpr (width<Real> == 1) {
            if (counted <= residual.largest) return;
            residual.bus = i;
            residual.at_bus = {lane(mismatch.first, 0), lane(mismatch.second, 0)};
        }
        residual.largest = max(residual.largest, counted);
    }

    OperatingPoints<Real>& points_;
    const grid::Grid grid_;
    Buffer<Complex<Real>> voltage_, tap_column_;
    Buffer<Pair<double>> growth_;
};

}  // namespace gridlane::GRIDLANE_ISA
