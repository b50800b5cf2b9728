// Follows one lane's curve of solutions to where the loading first turns back, by predictor and
// corrector with a local parameter (Ajjarapu and Christy). The corrector holds one component at a
// target and lets the loading shift: the steepest after a plain step, and a watched quantity at its
// bound after a step to an event.
//
// Each pass yields both a correction and a tangent, so the last correction of a point and the
// prediction of the next cost one factorisation together. A hasty walk also accepts points that are
// only near the curve, leaps past crowds of limits, and is exact where it matters, at the end.
#pragma once

#include "grid/curve_walk.hpp"
#include "grid/leap.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
class Continuation : public CurveWalk<Real> {
  public:
    using CurveWalk<Real>::CurveWalk;

    // The change of loading that puts the held component on its target.
    double shift() const {
        if (aim_.component == none) return 0.0;
        const Reading held = this->read(aim_.component);
        return (aim_.target - held.value - held.correction) / held.slope;
    }

    Move decide(const Survey& survey) {
        if (this->is_endless(survey)) return this->finish(grid::Ending::lost);
        if (last_.sign == 0.0) {
            last_.sign = survey.sign;
            reach_ = this->task().options.longest_step;
            leap_reach_ = this->task().options.hasty ? reach_ : 0.0;
        }
        drift_ += survey.correction;
        if (++corrections_ > most_corrections || !(drift_ < max(length_, least_drift)))
            return retreat();
        if (aim_.stage == Stage::leaping) return land_leap(survey);
        if (survey.correction > needed_accuracy(survey)) return {1.0, survey.shift};
        return aim_.stage == Stage::switched ? land_switched(survey) : land(survey);
    }

    void after_move() {
        if (aim_.stage == Stage::leaping && !switch_leapt_generators(*this->pass_, this->at_) &&
            redirections_ > 0)
            retreat();
        if (returning_) this->pass_->return_to_anchor(this->at_);
        if (switching_) this->set_mode(aim_.event.control, aim_.mode());
        returning_ = switching_ = false;
    }

  private:
    // Sizes of a correction. What is left after one is of the order of its square.
    static constexpr double exact = 2e-5, rough = 3e-3;
    static constexpr double least_drift = 2e-3;  // allowed to the corrector even on a tiny step
    static constexpr int most_corrections = 8, most_redirections = 6;
    static constexpr double shortest_reach = 1e-9;
    static constexpr double fold_accuracy = 1e-7;  // of the loading, before a last extrapolation
    static constexpr double tie = 1e-7;            // events closer than this come in any order
    static constexpr double stray_allowance = 1e-6;
    // Within a shorter step a control that has just switched is still at its bound.
    static constexpr double clear_step = 1e-3;

    // An event is approached in its old mode, and left in the new one.
    enum class Stage { plain, approaching, switched, leaping };

    struct Aim {
        Stage stage = Stage::plain;
        int component = none;
        double target = 0.0;
        Event event;
        bool approached = false, approached_exactly = false;

        Mode mode() const { return stage == Stage::switched ? event.to : event.from; }
    };

    // The last accepted point, seen through its parameter p.
    struct Point {
        int parameter = none;
        double value = 0.0, slope = 0.0, error = 0.0, sign = 0.0;
        double bend = 0.0;    // d2 loading / dp2, or 0 while it is unknown
        bool beyond = false;  // past the fold
    };

    // The last point that is known to come before the end of the curve.
    struct Anchor {
        Aim aim;
        Point last;
        int recorded = 0;
        double length = 0.0;  // of the step from it
    };

    double needed_accuracy(const Survey& survey) const {
        if (!this->task().options.hasty || careful_) return exact;
        // Near a fold, a rough point cannot tell whether an event comes before it.
        const bool steepening = survey.tangent > 2.0 * abs(last_.slope);
        return aim_.stage == Stage::approaching && steepening ? exact : rough;
    }

    static bool has_passed_event(const Survey& survey) {
        return survey.event_step * survey.tangent < -tie;
    }

    bool has_turned(const Survey& survey) const {
        return survey.sign != last_.sign ||
               this->has_reversed(last_.parameter, last_.slope, survey);
    }

    Move land(const Survey& survey) {
        const bool beyond = last_.beyond != has_turned(survey);
        const bool strays = survey.stray > stray_allowance && (beyond || length_ > clear_step);
        if (strays || (beyond && has_passed_event(survey))) return retreat();
        if (has_passed_event(survey) && !is_anchor_) {
            if (++redirections_ > most_redirections) return retreat();
            aim_at(this->next_event(survey), Stage::approaching);
            return step(survey, survey.event_step);
        }
        if (aim_.stage == Stage::approaching && !beyond) {
            last_.sign = survey.sign;
            last_.beyond = false;
            aim_at(aim_.event, Stage::switched);
            aim_.approached = true;
            aim_.approached_exactly = survey.correction <= exact;
            switching_ = true;
            return step(survey, 0.0);
        }
        return go_on(survey, beyond);
    }

    // A switch that turns det J ends the curve: the new mode's condition fails at once.
    Move land_switched(const Survey& survey) {
        const bool ends = survey.sign != last_.sign;
        if (ends && aim_.approached_exactly) {
            if (survey.correction > exact) return {1.0, survey.shift};
            const double loading = this->loading() + survey.shift;
            this->record(survey.shift, loading, aim_.event);
            return this->finish(doubtful_ ? grid::Ending::lost : grid::Ending::limit, loading);
        }
        if (!ends && (aim_.approached || !(has_turned(survey) || has_passed_event(survey) ||
                                           survey.stray > stray_allowance)))
            return go_on(survey, false);
        careful_ |= ends;
        aim_at(aim_.event, Stage::approaching);
        switching_ = true;
        return step(survey, 0.0);
    }

    Move land_leap(const Survey& survey) {
        if (has_turned(survey)) return retreat();
        if (survey.correction > rough) return {1.0, survey.shift};
        if (has_passed_event(survey) || survey.stray > stray_allowance) {
            ++redirections_;
            return {1.0, survey.shift};
        }
        aim_.stage = Stage::plain;
        last_.parameter = none;
        return go_on(survey, false);
    }

    // Accepts the point and predicts the next. From either side of a fold, z leads towards it.
    Move go_on(const Survey& survey, bool beyond) {
        const Anchor here{aim_, last_, this->recorded_};
        const double loading = this->loading() + survey.shift;
        const Event entered = aim_.stage == Stage::switched ? aim_.event : Event{};
        const double to_fold = accept(survey, beyond);
        if (!beyond) this->record(survey.shift, loading, entered);
        if (0.5 * to_fold < fold_accuracy && survey.correction <= exact &&
            (beyond || survey.event_step > to_fold))
            return finish_at_fold(survey, to_fold);

        if (beyond)
            reach_ = min(reach_, max(to_fold < infinity ? length_ : 0.5 * length_, exact));
        else if (!is_anchor_)
            reach_ = min(2.0 * reach_, this->task().options.longest_step);
        double change = min(reach_ / survey.tangent, to_fold);
        if (beyond && survey.event_step < change) return retreat();
        change = aim_ahead(survey, change);
        if (!(change < infinity)) return this->finish(grid::Ending::unbounded);
        Move move = step(survey, change);
        redirections_ = 0;
        careful_ = false;
        if (!beyond) {
            anchor_ = here;
            anchor_.length = length_;
            move.anchor = true;
        }
        return move;
    }

    // Makes this the last point. Returns the step along z to the fold, by the secant through the
    // slopes dloading/dp of the last two points; the loading gains half of that step.
    double accept(const Survey& survey, bool beyond) {
        Point point{survey.steepest, 0.0, 0.0, survey.correction, survey.sign, 0.0, beyond};
        double to_fold = infinity;
        if (aim_.stage != Stage::switched && last_.parameter != none) {
            const Reading p = this->read(last_.parameter);
            const double run = p.corrected(survey.shift) - last_.value;
            // Over a run that is short beside the points' errors, the secant would be noise.
            const bool is_long = abs(run) > 4.0 * (last_.error + survey.correction);
            const double bend = is_long ? (1.0 / p.slope - 1.0 / last_.slope) / run : last_.bend;
            if (bend < 0.0 && abs(p.slope) > this->still_steep * survey.tangent)
                to_fold = -1.0 / (bend * p.slope * p.slope);
            if (abs(p.slope) > 0.8 * survey.tangent) {
                point.parameter = last_.parameter;
                point.bend = bend;
            }
        }
        const Reading p = this->read(point.parameter);
        point.value = p.corrected(survey.shift);
        point.slope = p.slope;
        last_ = point;
        return to_fold;
    }

    Move finish_at_fold(const Survey& survey, double to_fold) {
        const double lambda_max = this->loading() + survey.shift + 0.5 * to_fold;
        this->record(survey.shift + to_fold, lambda_max, {});
        return this->finish(doubtful_ ? grid::Ending::lost : grid::Ending::fold, lambda_max);
    }

    // Aims at the end of a step along z of at most `longest`, and returns that step.
    double aim_ahead(const Survey& survey, double longest) {
        const auto aim_along = [&](Stage stage, double change) {
            aim_ = {stage, last_.parameter, last_.value + change * last_.slope, {}};
            return change;
        };
        if (!(survey.event_step < longest)) return aim_along(Stage::plain, longest);
        const double widest = min(longest, leap_reach_ / survey.tangent);
        if (leap_reach_ > 0.0 && survey.event_step < widest && widest < infinity)
            if (const double leap = plan_leap(*this->pass_, this->at_, survey.shift, widest))
                return aim_along(Stage::leaping, leap);
        // Skipping the approach saves a pass for most events.
        const Event event = this->next_event(survey);
        switching_ = !is_anchor_ && !this->may_hide_fold(event);
        aim_at(event, switching_ ? Stage::switched : Stage::approaching);
        return survey.event_step;
    }

    // In either mode the event is the point with the control at its limit and the bus at its set
    // point: the mode fixes one of them, and the corrector holds the other.
    void aim_at(Event event, Stage stage) {
        const grid::Control& control = this->task().grid.controls[event.control];
        const bool high = event.from == Mode::at_high || event.to == Mode::at_high;
        aim_ = {stage, none, control.set_point, event};
        aim_.component = this->pass_->watched(event.control, aim_.mode());
        if (aim_.mode() == Mode::regulating) aim_.target = high ? control.high : control.low;
    }

    Move step(const Survey& survey, double change) {
        // Rough points can put two close events in the wrong order; an exact walk then takes over.
        doubtful_ = this->task().options.hasty && survey.stray > stray_allowance;
        if (change != 0.0 || aim_.stage == Stage::plain) length_ = abs(change) * survey.tangent;
        drift_ = 0.0;
        corrections_ = 0;
        is_anchor_ = false;
        return {1.0, survey.shift, change};
    }

    Move retreat() {
        if (aim_.stage == Stage::leaping)
            leap_reach_ = anchor_.length > clear_step ? 0.4 * anchor_.length : 0.0;
        else
            reach_ = 0.4 * min(reach_, max(anchor_.length, exact));
        if (reach_ < shortest_reach || anchor_.last.sign == 0.0)
            return this->finish(grid::Ending::lost);
        aim_ = anchor_.aim;
        aim_.approached_exactly = false;
        aim_.approached = true;
        last_ = anchor_.last;
        this->recorded_ = anchor_.recorded;
        length_ = drift_ = 0.0;
        corrections_ = 0;
        is_anchor_ = careful_ = returning_ = true;
        return {};
    }

    Aim aim_;
    Point last_;
    Anchor anchor_;
    double reach_ = 0.0, length_ = 0.0;  // the size that a step may have, and that of the last
    double leap_reach_ = 0.0;
    double drift_ = 0.0;  // the corrections since then, summed
    int corrections_ = 0, redirections_ = 0;
    bool is_anchor_ = true;  // the point in hand is the start, or an anchor that was returned to
    bool careful_ = false, doubtful_ = false;
    bool switching_ = false, returning_ = false;
};

}  // namespace gridlane::GRIDLANE_ISA
