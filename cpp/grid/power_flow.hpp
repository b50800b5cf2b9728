// Newton's method in one lane, inside the loop that switches controls: solve, switch every control
// that breaks the condition of its mode (tap changers before generators), and solve again.
#pragma once

#include <cstdint>

#include "grid/linearisation.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real, int N>
class PowerFlow {
  public:
    PowerFlow() = default;
    PowerFlow(Linearisation<Real, N>& pass, int at)
        : pass_(&pass),
          points_(&pass.points),
          at_(at),
          first_tap_(pass.points.grid.generator_controls),
          end_(pass.points.grid.control_count()) {
        if (points_->task.options.hasty) engage_taps();
    }

    grid::Status status() const { return status_; }
    int iterations() const { return iterations_; }
    int last_switched() const { return last_switched_; }
    bool is_best_iterate() const { return stalls_ == 0; }
    // Whether the last step was so short that the next mismatch may well pass.
    bool is_nearly_solved() const { return last_step_ < settled_step; }

    // Takes the present point's mismatch and sign of det J. True if it needs a Newton step.
    bool needs_step(double mismatch, double sign) {
        const grid::Options& options = points_->task.options;
        last_step_ = infinity;
        if (mismatch < options.tolerance) {
            stalls_ = 0;
            if (engage_taps() || switch_controls()) return false;
            status_ =
                sign * options.usual_sign < 0.0 ? grid::Status::unusual : grid::Status::solved;
            return false;
        }
        stalls_ = mismatch < best_ ? 0 : stalls_ + 1;
        best_ = min(best_, mismatch);
        if (!(mismatch < infinity) || stalls_ > most_stalls ||
            ++round_iterations_ > most_iterations)
            status_ = grid::Status::diverged;
        return status_ == grid::Status::unsolved;
    }

    // A step ends where the first ratio has left its range.
    Move step(double size) {
        if (!(size < infinity)) status_ = grid::Status::diverged;
        ++iterations_;
        last_step_ = size;
        double damping = size > longest_step ? longest_step / size : 1.0;
        stopped_tap_ = none;
        for (int k = first_tap_; k < end_; ++k) {
            if (mode(k) != Mode::regulating) continue;
            const ControlLanes<Real>& control = points_->controls[k];
            const double change = pass_->control_correction(at_, k),
                         value = lane(control.value, at_);
            const double room = ratio_overrun + (change > 0.0 ? lane(control.high, at_) - value
                                                              : value - lane(control.low, at_));
            if (damping * abs(change) <= room) continue;
            damping = room / abs(change);
            stopped_tap_ = k;
        }
        return {damping};
    }

    void after_move() {
        if (last_step_ == infinity) return;
        const bool is_close = last_step_ < close_step;
        if (stopped_tap_ != none) {
            switch_one(stopped_tap_, violation(stopped_tap_));
            begin_round();
        } else if (is_close || iterations_ == longest_wait) {
            if (!engage_taps() && is_close && is_hasty()) switch_controls();
        }
    }

  private:
    static constexpr int most_iterations = 30, most_rounds = 50;
    static constexpr int most_stalls = 10;  // iterations in a row without a new least mismatch
    // A longer step leaves the region where the linearisation means anything, and is shortened.
    static constexpr double longest_step = 0.4;
    static constexpr double settled_step = 2e-3;
    // After a step this short the linear prediction tells well enough which limits are passed.
    static constexpr double close_step = 0.05;
    static constexpr int hasty_rounds = 6;
    static constexpr int longest_wait = 8;  // iterations: there may be no solution without the taps
    // A ratio that ends up within range may overshoot by so much on the way.
    static constexpr double ratio_overrun = 0.02;

    // Each is tried when modes come back under the one before. With the last, a tap changer that
    // would leave one limit goes to the other: where the ratio acts on the voltage the wrong way
    // round, that is where a real one ends up.
    enum class Switching { all_at_once, one_at_a_time, taps_across };

    Mode mode(int k) const { return points_->modes(at_)[k]; }

    bool is_hasty() const {
        return points_->task.options.hasty && rounds_ < hasty_rounds &&
               switching_ == Switching::all_at_once;
    }

    Violation violation(int k) const { return points_->violation(at_, k); }

    bool engage_taps() {
        bool engaged = false;
        for (int k = first_tap_; k < end_; ++k) {
            if (mode(k) != Mode::waiting) continue;
            points_->set_mode(at_, k, Mode::regulating);
            // The ratio of the file may lie outside the range.
            ControlLanes<Real>& control = points_->controls[k];
            set_lane(control.value, at_,
                     lane(min(max(control.value, control.low), control.high), at_));
            engaged = true;
        }
        if (engaged) restart_newton();
        return engaged;
    }

    void switch_one(int k, Violation found) {
        Mode next = points_->mode_beyond(at_, k, found.high);
        if (switching_ == Switching::taps_across && k >= first_tap_ && next == Mode::regulating &&
            !has_crossed_) {
            next = mode(k) == Mode::at_high ? Mode::at_low : Mode::at_high;
            has_crossed_ = true;
        }
        points_->set_mode(at_, k, next);
        last_switched_ = k;
    }

    bool switch_among(int first, int end) {
        const bool all = switching_ == Switching::all_at_once;
        int worst = none;
        Violation largest{0.0, false};
        for (int k = first; k < end; ++k) {
            const Violation found = violation(k);
            if (!(found.size > 0.0)) continue;
            if (all) switch_one(k, found);
            if (found.size > largest.size) worst = k, largest = found;
        }
        if (!all && worst != none) switch_one(worst, largest);
        return worst != none;
    }

    bool switch_controls() {
        if (!switch_among(first_tap_, end_) && !switch_among(points_->first_watched(), first_tap_))
            return false;
        begin_round();
        return true;
    }

    void begin_round() {
        std::uint64_t hash = 0;
        for (int k = points_->first_watched(); k < end_; ++k)
            hash = hash * 0x9E3779B97F4A7C15u + static_cast<std::uint64_t>(mode(k));
        bool came_back = false;
        for (int round = first_round_; round < rounds_; ++round) came_back |= seen_[round] == hash;
        if (came_back) break_cycle();
        seen_[rounds_++] = hash;
        if (rounds_ == most_rounds) status_ = grid::Status::hunting;
        restart_newton();
    }

    void break_cycle() {
        first_round_ = rounds_;
        if (switching_ == Switching::all_at_once) {
            switching_ = Switching::one_at_a_time;
        } else if (first_tap_ < end_ && (switching_ == Switching::one_at_a_time || has_crossed_)) {
            switching_ = Switching::taps_across;
            has_crossed_ = false;
        } else {
            status_ = grid::Status::hunting;
        }
    }

    void restart_newton() {
        round_iterations_ = stalls_ = 0;
        best_ = last_step_ = infinity;
    }

    Linearisation<Real, N>* pass_ = nullptr;
    OperatingPoints<Real>* points_ = nullptr;
    int at_ = 0, first_tap_ = 0, end_ = 0;
    grid::Status status_ = grid::Status::unsolved;
    int iterations_ = 0, round_iterations_ = 0, stalls_ = 0;
    double best_ = infinity, last_step_ = infinity;
    int stopped_tap_ = none, last_switched_ = none;
    Switching switching_ = Switching::all_at_once;
    bool has_crossed_ = false;
    int rounds_ = 0, first_round_ = 0;  // the latter under the present way of switching
    std::uint64_t seen_[most_rounds] = {};
};

}  // namespace gridlane::GRIDLANE_ISA
