// Newton's method in one lane, inside the loop that switches controls: solve, switch every control
// that breaks the condition of its mode (tap changers before generators), and solve again.
#pragma once

#include <cstdint>

#include "grid/linearisation.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
class PowerFlow {
  public:
    PowerFlow() = default;
    PowerFlow(OperatingPoints<Real>& points, int at) : points_(&points), at_(at) {}

    grid::Status status() const { return status_; }
    int iterations() const { return iterations_; }
    bool is_best_iterate() const { return stalls_ == 0; }
    // Whether the last step was so short that the next mismatch may well pass.
    bool is_nearly_solved() const { return last_step_ < settled_step; }

    // Takes the present point's mismatch. True if the point needs a Newton step.
    bool needs_step(double mismatch) {
        last_step_ = infinity;
        if (mismatch < points_->task.options.tolerance) {
            stalls_ = 0;
            if (!switch_controls()) status_ = grid::Status::solved;
            return false;
        }
        stalls_ = mismatch < best_ ? 0 : stalls_ + 1;
        best_ = min(best_, mismatch);
        if (!(mismatch < infinity) || stalls_ > most_stalls ||
            ++round_iterations_ > most_iterations)
            status_ = grid::Status::diverged;
        return status_ == grid::Status::unsolved;
    }

    Move step(double size) {
        if (!(size < infinity)) status_ = grid::Status::diverged;
        ++iterations_;
        last_step_ = size;
        return {size > longest_step ? longest_step / size : 1.0};
    }

    void after_move() {
        if (last_step_ == infinity) return;
        if (stop_runaway_taps()) return;
        if (points_->task.options.hasty && last_step_ < hasty_step && rounds_ < hasty_rounds)
            switch_controls();
    }

  private:
    static constexpr int most_iterations = 30, most_rounds = 50;
    static constexpr int most_stalls = 10;  // iterations in a row without a new least mismatch
    // A longer step leaves the region where the linearisation means anything, and is shortened.
    static constexpr double longest_step = 0.4;
    static constexpr double settled_step = 2e-3;
    // After a step this short the linear prediction tells well enough which limits are passed.
    static constexpr double hasty_step = 0.05;
    static constexpr int hasty_rounds = 6;
    // Violations that are within the accuracy of a solution, in pu.
    static constexpr double q_allowance = 5e-8, vm_allowance = 1e-9;
    // A ratio this far out of range is chasing a voltage that it cannot reach.
    static constexpr double runaway_ratio = 0.15;

    struct Violation {
        double size;
        bool high;
    };

    Violation violation(int k) const {
        const ControlLanes<Real>& control = points_->controls[k];
        const bool regulates = points_->modes(at_)[k] == Mode::regulating;
        const Real& vm = points_->buses[points_->grid.controls[k].bus].vm;
        const double value = lane(regulates ? control.value : vm, at_);
        const double above = value - lane(control.high, at_),
                     below = lane(control.low, at_) - value;
        const bool is_power = regulates && k < points_->grid.generator_controls;
        return {max(above, below) - (is_power ? q_allowance : vm_allowance), above > below};
    }

    void switch_one(int k, Violation found) {
        points_->set_mode(at_, k, points_->mode_beyond(at_, k, found.high));
    }

    bool switch_among(int first, int end) {
        int worst = none;
        Violation largest{0.0, false};
        for (int k = first; k < end; ++k) {
            const Violation found = violation(k);
            if (!(found.size > 0.0)) continue;
            if (!one_at_a_time_) switch_one(k, found);
            if (found.size > largest.size) worst = k, largest = found;
        }
        if (one_at_a_time_ && worst != none) switch_one(worst, largest);
        return worst != none;
    }

    bool switch_controls() {
        const grid::Grid& grid = points_->grid;
        const bool taps = switch_among(grid.generator_controls, grid.control_count());
        if (!taps && !switch_among(points_->first_watched(), grid.generator_controls)) return false;
        begin_round();
        return true;
    }

    bool stop_runaway_taps() {
        bool stopped = false;
        for (int k = points_->grid.generator_controls; k < points_->grid.control_count(); ++k) {
            if (points_->modes(at_)[k] != Mode::regulating) continue;
            if (const Violation found = violation(k); found.size > runaway_ratio) {
                switch_one(k, found);
                stopped = true;
            }
        }
        if (stopped) begin_round();
        return stopped;
    }

    // Modes that come back show a cycle, which switching one control at a time breaks.
    void begin_round() {
        std::uint64_t hash = 0;
        const Mode* const modes = points_->modes(at_);
        for (int k = points_->first_watched(); k < points_->grid.control_count(); ++k)
            hash = hash * 0x9E3779B97F4A7C15u + static_cast<std::uint64_t>(modes[k]);
        one_at_a_time_ |= hash == 0;  // all regulating, as at the start
        for (int round = 0; round < rounds_; ++round) one_at_a_time_ |= seen_[round] == hash;
        seen_[rounds_++] = hash;
        if (rounds_ == most_rounds) status_ = grid::Status::hunting;
        round_iterations_ = stalls_ = 0;
        best_ = last_step_ = infinity;
    }

    OperatingPoints<Real>* points_ = nullptr;
    int at_ = 0;
    grid::Status status_ = grid::Status::unsolved;
    int iterations_ = 0, round_iterations_ = 0, stalls_ = 0, rounds_ = 0;
    double best_ = infinity, last_step_ = infinity;
    bool one_at_a_time_ = false;
    std::uint64_t seen_[most_rounds] = {};
};

}  // namespace gridlane::GRIDLANE_ISA
