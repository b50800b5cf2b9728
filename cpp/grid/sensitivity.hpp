// The corrector-free margin of Sepasian, Seifi, Haghifam and Memariani: step along the tangent to
// the next limit, switch, and factor again, until the sensitivities change sign. Unlike theirs, a
// step is bounded, takes the mismatch along, and watches det J rather than one bus.
#pragma once

#include "grid/curve_walk.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
class Sensitivity : public CurveWalk<Real> {
  public:
    using CurveWalk<Real>::CurveWalk;

    Move decide(const Survey& survey) {
        if (this->is_endless(survey) || !(survey.correction < largest_drift))
            return this->finish(grid::Ending::lost);
        if (steepest_ == none) first_sign_ = survey.sign;
        if (event_.control != none && survey.sign != first_sign_) {
            this->record(survey.shift, this->loading(), event_);
            return this->finish(grid::Ending::limit, this->loading());
        }
        if (event_.control == none &&
            (survey.sign != first_sign_ || this->has_reversed(steepest_, slope_, survey)))
            return interpolate_fold(survey);

        loading_ = this->loading() + survey.shift;
        this->record(survey.shift, loading_, event_);
        steepest_ = survey.steepest;
        slope_ = this->read(steepest_).slope;
        step_ = stride / survey.tangent;
        event_ = {};
        if (survey.event_step < step_) {
            step_ = max(survey.event_step, 0.0);
            event_ = this->next_event(survey);
        }
        // Where a switch could hide a fold just before it, arrive in the old mode first.
        if (event_.control != none && this->may_hide_fold(event_) &&
            step_ * survey.tangent + survey.correction > arrived)
            event_ = {};
        if (!(step_ < infinity)) return this->finish(grid::Ending::unbounded);
        return {1.0, survey.shift, step_};
    }

    void after_move() {
        if (event_.control != none) this->set_mode(event_.control, event_.to);
    }

  private:
    // Keeps the margin within 0.1 % of the continuation's.
    static constexpr double stride = 0.01;
    // A path this far from the curve no longer says anything about it.
    static constexpr double largest_drift = 0.5;
    static constexpr double arrived = 1e-4;

    // 1/|z| falls linearly through zero at a fold, where the loading is a parabola.
    Move interpolate_fold(const Survey& survey) {
        const double before = 1.0 / abs(slope_), after = 1.0 / survey.tangent;
        const double share = before / (before + after);
        const double lambda_max = loading_ + 0.5 * step_ * share;
        this->record(survey.shift + (1.0 - share) * step_ * after / before, lambda_max, {});
        return this->finish(grid::Ending::fold, lambda_max);
    }

    double first_sign_ = 0.0;
    // Of the last point, and the step from it.
    int steepest_ = none;
    double slope_ = 0.0, loading_ = 0.0, step_ = 0.0;
    Event event_;
};

}  // namespace gridlane::GRIDLANE_ISA
