// Weighted least squares by Gauss-Newton, one snapshot per lane:  G dx = H^T W (z - h).
//
// The right side is always exact, so the result is the optimum even where G is an old one. Each
// lane remembers the state at which it last asked for G, and G is always built there: what a lane
// computes never depends on when its neighbours ask.
//
// An old G solves for dV / F, with F the voltages at which it was built. Currents are linear in
// those unknowns, so the stiff rows of zero injections stay true in it while the state moves on.
#pragma once

#include "core/buffer.hpp"
#include "estimation/gain.hpp"
#include "estimation/kernels.hpp"

namespace gridlane::GRIDLANE_ISA {

// Steps below this are near enough for the exact current rows.
inline constexpr double near_step = 1e-3;
// An old G is kept while steps are below this, and each is at most that share of the one before.
inline constexpr double short_step = 0.03, fast_shrinkage = 0.15;
// A step this long, in radians or as a share of the voltage, has left all physical states behind.
inline constexpr double runaway_step = 1e3;

template <class Real>
class GaussNewton {
  public:
    GaussNewton(const Layout& layout, const estimation::Setting& setting)
        : value(layout.rows + 1),
          voltage(layout.gain.size()),
          layout_(layout),
          setting_(setting),
          gain_(layout, setting.pinned),
          gain_voltage_(layout.gain.size()),
          step_(layout.gain.size()) {
        for (int g = 0; g < layout.groups; ++g)
            has_currents_ |= layout.group[g].quantity == Quantity::current;
    }

    Buffer<Real> value;             // in: the readings
    Buffer<Voltage<Real>> voltage;  // in: the start; out: the estimate
    Real iterations{};

    RowsAt<Real> rows(Treatment<Real> treatment = {}) const {
        return rows_at(voltage.data(), treatment);
    }

    // One step on the factor of another snapshot's G, from that snapshot's solution.
    void borrow_step(const Gain<double>& shared, Mask<Real> active) {
        Treatment<Real> treatment;
        treatment.about_state = true;
        rows(treatment).gradient(voltage.data(), step_.data());
        shared.solve(step_.data());
        advance(voltage.data(), active);
    }

    // Iterates the `active` lanes, and returns those that converged.
    Mask<Real> run(estimation::Start start, Mask<Real> active) {
        Treatment<Real> treatment;
        if (has_currents_ && start != estimation::Start::near) treatment.about_reading = active;
        Mask<Real> converged{}, renew = active;
        Real previous = broadcast<Real>(runaway_step);
        iterations = Real{};
        for (int k = 0; k < estimation::most_iterations && any(active); ++k) {
            treatment.without_flows = k == 0 && start == estimation::Start::flat;
            const bool renewing = any(renew & active);
            if (renewing) keep_state(renew, k == 0);
            rows(treatment).gradient(gain_voltage_.data(), step_.data());
            if (renewing) {
                const RowsAt<Real> kept = rows_at(gain_voltage_.data(), treatment);
                const Real pivot = gain_.factor(kept, setting_.weight, step_.data());
                active = active & (pivot > estimation::least_pivot);
            }
            const Real decrease =
                renewing ? gain_.finish_solve(step_.data()) : gain_.solve(step_.data());
            iterations += select(active, broadcast<Real>(1.0), Real{});
            const Real length = advance(gain_voltage_.data(), active);

            const Mask<Real> near = length < near_step, staged = treatment.about_reading;
            if (!treatment.without_flows) {
                const Mask<Real> settled =
                    (length < estimation::tolerance) & (decrease < estimation::last_decrease);
                converged = converged | (active & !staged & settled);
                treatment.about_reading = staged & !near;
            }
            renew = (staged & near) | (length > short_step) | (length > fast_shrinkage * previous);
            if (treatment.without_flows) renew = active;
            active = active & !converged & (length < runaway_step);
            previous = length;
        }
        for (int k = 0; k < layout_.gain.size(); ++k) converged = converged & (voltage[k].vm > 0.0);
        return converged;
    }

  private:
    RowsAt<Real> rows_at(const Voltage<Real>* state, Treatment<Real> treatment) const {
        treatment.faint_about_reading = setting_.faint_about_reading;
        return {layout_, state, value.data(), setting_.weight, treatment};
    }

    void keep_state(Mask<Real> renew, bool first) {
        for (int k = 0; k < layout_.gain.size(); ++k) {
            const Voltage<Real>& now = voltage[k];
            Voltage<Real>& kept = gain_voltage_[k];
            if (first) kept = now;
            kept.phasor = {select(renew, now.phasor.re, kept.phasor.re),
                           select(renew, now.phasor.im, kept.phasor.im)};
            kept.vm = select(renew, now.vm, kept.vm);
        }
    }

    // Takes the step in the `active` lanes, and returns its length: NaN if it holds one.
    Real advance(const Voltage<Real>* frame, Mask<Real> active) {
        Real length{}, poison{};
        for (int k = 0; k < layout_.gain.size(); ++k) {
            const Complex<Real> step = Complex<Real>{step_[k].first, step_[k].second} *
                                       (frame[k].phasor / voltage[k].phasor);
            const Real dv = select(active, step.re, Real{});
            const Real dtheta = gain_.is_pinned(k) ? Real{} : select(active, step.im, Real{});
            length = max(length, max(abs(dv), abs(dtheta)));
            poison += dv + dtheta;
            voltage[k] = polar(voltage[k].vm + voltage[k].vm * dv, voltage[k].va + dtheta);
        }
        return length + 0.0 * poison;
    }

    const Layout& layout_;
    estimation::Setting setting_;
    Gain<Real> gain_;
    Buffer<Voltage<Real>> gain_voltage_;
    Buffer<Pair<Real>> step_;
    bool has_currents_ = false;
};

}  // namespace gridlane::GRIDLANE_ISA
