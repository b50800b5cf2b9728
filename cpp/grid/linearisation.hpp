// One factorisation of the Jacobian J in every lane, and what follows from it: Newton's correction
// a = inv(J) mismatch and, with N = 2, the tangent z = dx/dloading. A point then moves by
//     a + shift z    onto the curve of solutions, at a loading that is higher by `shift`, and by
//     step z         along it.
// The size of a change is its largest component: a magnitude, a ratio, or half the angle across a
// branch.
#pragma once

#include "grid/equations.hpp"
#include "sparse/block_lu.hpp"

namespace gridlane::GRIDLANE_ISA {

// One scalar of the state, with its parts of a and z. Components are numbered through the buses'
// magnitudes, the controls' values and the edges' half angles.
struct Reading {
    double value, correction, slope;

    double corrected(double shift) const { return value + correction + shift * slope; }
};

// What a pass found in one lane.
struct Survey {
    double shift;
    double correction, tangent;  // the sizes of a + shift z, and of z
    double sign;                 // of det J
    int steepest;                // the largest component of z
    // The control whose mode ends first along z, and after what step: negative if that has passed.
    int event;
    double event_step;
    double stray;  // the most that a watched quantity is out of bounds while z leads it back
};

struct Move {
    double damping = 0.0;  // the share of a
    double shift = 0.0, step = 0.0;
    bool anchor = false;  // remember the point before the step
};

template <class Real, int N>
class Linearisation {
  public:
    explicit Linearisation(const grid::Task& task)
        : points(task),
          equations(points),
          grid_(task.grid),
          lu_(grid_.pattern),
          x_(N * grid_.size()),
          control_x_(N * grid_.control_count()),
          anchor_(N == 2 ? grid_.size() : 0),
          anchor_value_(N == 2 ? grid_.control_count() : 0),
          anchor_modes_(N == 2 ? width<Real> * grid_.control_count() : 0) {}

    void solve() {
        if constexpr (width<Real> == 1)
            if (points.task.pivoting) return solve_with_pivoting();
        lu_.begin_matrix();
        residual = equations.evaluate(Eliminator{lu_, x_.data()});
        lu_.template back_substitute<N>(x_.data());
        sign_ = lu_.determinant_sign();
        smallest_pivot = lu_.smallest_pivot();
        separate_unknowns();
    }

    // The shift that puts x + a + shift z closest to x.
    Real shortest_shift() const {
        Real along{}, length{};
        const auto add = [&](Real a, Real z) {
            along += a * z;
            length += z * z;
        };
        for (int i = 0; i < grid_.size(); ++i) {
            add(x_[N * i].first, x_[N * i + 1].first);
            add(x_[N * i].second, x_[N * i + 1].second);
        }
        for (int k = grid_.generator_controls; k < grid_.control_count(); ++k)
            add(control_x_[N * k], control_x_[N * k + 1]);
        return select(length > 0.0, -along / length, Real{});
    }

    void survey(Real shift, Survey* surveys) const {
        const Sizes sizes = measure(shift);
        Events events{};
        if constexpr (N == 2) events = find_events(shift, sizes.tangent);
        for (int at = 0; at < width<Real>; ++at)
            surveys[at] = {lane(shift, at),
                           lane(sizes.correction, at),
                           lane(sizes.tangent, at),
                           lane(sign_, at),
                           static_cast<int>(lane(sizes.steepest, at)),
                           static_cast<int>(lane(events.control, at)),
                           lane(events.step, at),
                           lane(events.stray, at)};
    }

    Reading read(int at, int component) const {
        static_assert(N == 2);
        const auto reading = [&](const Real& value, const Real& a, const Real& z) {
            return Reading{lane(value, at), lane(a, at), lane(z, at)};
        };
        if (const int i = component; i < grid_.size())
            return reading(points.buses[i].vm, x_[N * i].second, x_[N * i + 1].second);
        if (const int k = component - grid_.size(); k < grid_.control_count())
            return reading(points.controls[k].value, control_x_[N * k], control_x_[N * k + 1]);
        const auto [i, j] = grid_.edges[component - grid_.size() - grid_.control_count()];
        return reading(0.5 * (points.buses[i].angle - points.buses[j].angle), half_angle(i, j, 0),
                       half_angle(i, j, 1));
    }

    double control_correction(int at, int k) const { return lane(control_x_[N * k], at); }

    // The component that control k watches while it is in `mode`.
    int watched(int k, Mode mode) const {
        return mode == Mode::regulating ? grid_.size() + k : grid_.controls[k].bus;
    }

    void move(const Move* moves) {
        Stride stride{};
        for (int at = 0; at < width<Real>; ++at) {
            set_lane(stride.damping, at, moves[at].damping);
            set_lane(stride.shift, at, moves[at].shift);
            set_lane(stride.step, at, moves[at].step);
            set_lane(stride.anchor, at, moves[at].anchor ? 1.0 : 0.0);
            if (moves[at].anchor) copy_modes(points.modes(at), anchor_modes(at));
        }
        for (int i = 0; i < grid_.size(); ++i) {
            BusLanes<Real>& bus = points.buses[i];
            const Pair<Real>&a = x_[N * i], &z = x_[N * i + N - 1];
            Pair<Real>* const anchor = N == 2 ? &anchor_[i] : nullptr;
            bus.angle =
                stride.apply(bus.angle, a.first, z.first, N == 2 ? &anchor->first : nullptr);
            // A magnitude that stays positive keeps Newton away from the mirrored solutions.
            bus.vm =
                max(stride.apply(bus.vm, a.second, z.second, N == 2 ? &anchor->second : nullptr),
                    0.25 * bus.vm);
        }
        for (int k = points.first_watched(); k < grid_.control_count(); ++k)
            points.controls[k].value =
                stride.apply(points.controls[k].value, control_x_[N * k], control_x_[N * k + N - 1],
                             N == 2 ? &anchor_value_[k] : nullptr);
        if constexpr (N == 2)
            points.loading =
                stride.apply(points.loading, Real{}, broadcast<Real>(1.0), &anchor_loading_);
    }

    Mode* anchor_modes(int at) { return anchor_modes_.data() + at * grid_.control_count(); }

    void return_to_anchor(int at) {
        for (int i = 0; i < grid_.size(); ++i) {
            set_lane(points.buses[i].angle, at, lane(anchor_[i].first, at));
            set_lane(points.buses[i].vm, at, lane(anchor_[i].second, at));
        }
        for (int k = points.first_watched(); k < grid_.control_count(); ++k) {
            set_lane(points.controls[k].value, at, lane(anchor_value_[k], at));
            points.set_mode(at, k, anchor_modes(at)[k]);
        }
        set_lane(points.loading, at, lane(anchor_loading_, at));
    }

    OperatingPoints<Real> points;
    Equations<Real> equations;
    Residual<Real> residual{};
    Real smallest_pivot = broadcast<Real>(1.0);

  private:
    // A slope this far below the steepest is rounding, or too flat ever to reach a bound.
    static constexpr double flat_slope = 1e-9;

    struct Eliminator {
        static constexpr bool wants_jacobian = true;
        Block<Real>* row() { return lu.row(); }
        void take(int i, const Pair<Real>* rhs) { lu.template eliminate<N>(i, rhs, x); }

        RowElimination<Real>& lu;
        Pair<Real>* x;
    };

    // Moves the rows into the layout of `PivotingLu`, and the right-hand sides one after the other.
    struct Collector {
        static constexpr bool wants_jacobian = true;
        Block<Real>* row() { return seats; }
        void take(int i, const Pair<Real>* rhs) {
            blocks[i] = seats[grid.pattern.seat[i]];
            for (int e = grid.neighbours.start[i]; e < grid.neighbours.start[i + 1]; ++e)
                blocks[grid.size() + e] = seats[grid.neighbour_seat[e]];
            for (int r = 0; r < N; ++r) sides[r * grid.size() + i] = rhs[r];
        }

        const grid::Grid& grid;
        Block<Real>*seats, *blocks;
        Pair<Real>* sides;
    };

    struct Sizes {
        Real correction, tangent, steepest;
    };

    struct Events {
        Real control, step, stray;
    };

    struct Stride {
        Real damping, shift, step, anchor;

        Real apply(Real value, Real a, Real z, Real* anchored) const {
            value += damping * a;
            if constexpr (N == 2) {
                value += shift * z;
                *anchored = select(anchor != 0.0, value, *anchored);
                value += step * z;
            }
            return value;
        }
    };

    void solve_with_pivoting() {
        const int size = grid_.size();
        Buffer<Block<Real>> blocks(size + grid_.neighbours.entries());
        Buffer<Pair<Real>> sides(N * size);
        residual = equations.evaluate(Collector{grid_, lu_.row(), blocks.data(), sides.data()});
        sign_ = points.task.pivoting->factor(&blocks[0].a);
        for (int r = 0; r < N; ++r) {
            points.task.pivoting->solve(&sides[r * size].first);
            for (int i = 0; i < size; ++i) x_[N * i + r] = sides[r * size + i];
        }
        separate_unknowns();
    }

    // Turns each bus's second unknown into the change of its control or of its magnitude.
    void separate_unknowns() {
        for (int k = points.first_watched(); k < grid_.control_count(); ++k) {
            const int i = grid_.controls[k].bus;
            for (int r = 0; r < N; ++r)
                control_x_[N * k + r] = x_[N * i + r].second * (points.free[i] - 1.0);
        }
        for (int i = 0; i < grid_.size(); ++i) {
            const Real scale = points.buses[i].vm * points.free[i];
            for (int r = 0; r < N; ++r) x_[N * i + r].second *= scale;
        }
    }

    Real half_angle(int i, int j, int r) const {
        return 0.5 * (x_[N * i + r].first - x_[N * j + r].first);
    }

    Sizes measure(Real shift) const {
        Sizes sizes{};
        Real all_corrections{};
        const auto add = [&](int component, Real a, Real z) {
            if constexpr (N == 2) {
                a += shift * z;
                const Real number = broadcast<Real>(static_cast<double>(component));
                sizes.steepest = select(abs(z) > sizes.tangent, number, sizes.steepest);
                sizes.tangent = max(sizes.tangent, abs(z));
            }
            sizes.correction = max(sizes.correction, abs(a));
            all_corrections += a;
        };
        const int size = grid_.size();
        for (int i = 0; i < size; ++i) add(i, x_[N * i].second, x_[N * i + N - 1].second);
        for (int k = grid_.generator_controls; k < grid_.control_count(); ++k)
            add(size + k, control_x_[N * k], control_x_[N * k + N - 1]);
        for (int e = 0; e < grid_.edge_count; ++e) {
            const auto [i, j] = grid_.edges[e];
            add(size + grid_.control_count() + e, half_angle(i, j, 0), half_angle(i, j, N - 1));
        }
        sizes.correction += all_corrections * 0.0;  // `max` may drop a NaN
        return sizes;
    }

    Events find_events(Real shift, Real tangent) const {
        Events first{broadcast<Real>(static_cast<double>(none)), broadcast<Real>(infinity), Real{}};
        for (int k = points.first_watched(); k < grid_.control_count(); ++k) {
            const int i = grid_.controls[k].bus;
            const ControlLanes<Real>& control = points.controls[k];
            // Of a control and its voltage one is held, and its changes are zero.
            const Real slope = control_x_[N * k + 1] + x_[N * i + 1].second;
            const Real value = select(points.free[i] == 0.0, control.value, points.buses[i].vm) +
                               (control_x_[N * k] + x_[N * i].second) + shift * slope;
            const Real above = value - control.high, below = control.low - value;
            const Real step = select(abs(slope) > flat_slope * tangent,
                                     -select(slope > 0.0, above, below) / abs(slope), first.step);
            const Real number = broadcast<Real>(static_cast<double>(k));
            first.control = select(step < first.step, number, first.control);
            first.step = select(step < first.step, step, first.step);
            first.stray = max(first.stray, select(slope > 0.0, below, above));
        }
        return first;
    }

    void copy_modes(const Mode* from, Mode* to) const {
        for (int k = 0, count = grid_.control_count(); k < count; ++k) to[k] = from[k];
    }

    const grid::Grid grid_;
    RowElimination<Real> lu_;
    Buffer<Pair<Real>> x_;  // a and z of each bus, side by side
    Buffer<Real> control_x_;
    Real sign_{};
    Buffer<Pair<Real>> anchor_;
    Buffer<Real> anchor_value_;
    Buffer<Mode> anchor_modes_;
    Real anchor_loading_{};
};

}  // namespace gridlane::GRIDLANE_ISA
