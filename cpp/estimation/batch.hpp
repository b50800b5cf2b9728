// Many snapshots of one table, one per lane. All start from one solved snapshot, the anchor, and
// take their first step on its factor, which is computed once: G does not change when all angles
// are turned together.
#pragma once

#include "core/buffer.hpp"
#include "estimation/gauss_newton.hpp"
#include "estimation/single.hpp"

namespace gridlane::GRIDLANE_ISA {

using estimation::Batch;
using estimation::Clock;

template <class Real>
class SnapshotLanes {
  public:
    SnapshotLanes(const Layout& layout, const RowsAt<double>& anchor, const Gain<double>& gain,
                  const estimation::Setting& setting)
        : layout_(layout),
          anchor_(anchor),
          anchor_gain_(gain),
          solver_(layout, setting),
          turn_(layout.parts) {}

    // Solves `count` snapshots from `first` on: at most as many as there are lanes.
    void solve(const Batch& batch, std::size_t first, int count) {
        const Mask<Real> finite = load_values(batch, first, count);
        start_from_anchor();
        solver_.borrow_step(anchor_gain_, finite);
        const Mask<Real> converged = solver_.run(estimation::Start::warm, finite);
        store_results(batch, first, count, converged);
    }

  private:
    // Spare lanes repeat the last snapshot.
    Mask<Real> load_values(const Batch& batch, std::size_t first, int count) {
        const double* source[width<Real>];
        for (int k = 0; k < width<Real>; ++k)
            source[k] = batch.values + (first + (k < count ? k : count - 1)) * layout_.rows;
        Real poison{};
        for (int row = 0; row < layout_.rows; ++row) {
            Real value{};
            for (int k = 0; k < width<Real>; ++k) set_lane(value, k, source[k][row]);
            solver_.value[row] = value * batch.scale[row];
            poison += 0.0 * value;
        }
        return poison == 0.0;
    }

    // The PMUs' time base drifts from snapshot to snapshot: each part is turned by the circular
    // mean of its va residuals, or else of its ia residuals.
    void start_from_anchor() {
        for (int part = 0; part < layout_.parts; ++part) turn_[part] = Complex<Real>{};
        for (int g = 0; g < layout_.groups; ++g) {
            const Group& group = layout_.group[g];
            const int part = layout_.part[group.bus];
            const bool by_voltage = layout_.clock[part] == Clock::voltages;
            if (group.quantity != (by_voltage ? Quantity::voltage : Quantity::current)) continue;
            if (anchor_.weight[group.row[1]] == 0.0) continue;
            const Complex<double> was =
                by_voltage ? anchor_.voltage[group.bus].phasor : anchor_.current(group);
            const Complex<Real> now = unit_phasor(solver_.value[group.row[1]]);
            turn_[part] = {turn_[part].re + now.re * was.re + now.im * was.im,
                           turn_[part].im + now.im * was.re - now.re * was.im};
        }
        for (int part = 0; part < layout_.parts; ++part) turn_[part].re = argument(turn_[part]);
        for (int k = 0; k < layout_.gain.size(); ++k) {
            const Voltage<double>& was = anchor_.voltage[k];
            solver_.voltage[k] = polar(broadcast<Real>(was.vm), was.va + turn_[layout_.part[k]].re);
        }
    }

    void store_results(const Batch& batch, std::size_t first, int count, Mask<Real> converged) {
        const Real missing = broadcast<Real>(estimation::not_a_number);
        const Real objective = select(converged, solver_.rows().objective(), missing);
        const std::size_t buses = layout_.file_buses;
        for (int k = 0; k < count; ++k) {
            batch.objective[first + k] = lane(objective, k);
            batch.iterations[first + k] = static_cast<int>(lane(solver_.iterations, k)) + 1;
        }
        for (int bus = 0; bus < layout_.gain.size(); ++bus) {
            const Voltage<Real>& v = solver_.voltage[bus];
            const Real angle =
                layout_.clock[layout_.part[bus]] == Clock::slack ? v.va : principal_angle(v.va);
            const Real vm = select(converged, v.vm, missing);
            const Real va_deg = select(converged, angle * (180.0 / half_turn), missing);
            for (int k = 0; k < count; ++k) {
                batch.vm[(first + k) * buses + layout_.file_bus[bus]] = lane(vm, k);
                batch.va_deg[(first + k) * buses + layout_.file_bus[bus]] = lane(va_deg, k);
            }
        }
    }

    const Layout& layout_;
    const RowsAt<double>& anchor_;
    const Gain<double>& anchor_gain_;
    GaussNewton<Real> solver_;
    Buffer<Complex<Real>> turn_;  // per part: a sum of phasors, and then its angle
};

}  // namespace gridlane::GRIDLANE_ISA
