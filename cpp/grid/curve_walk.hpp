// What both ways of following a PV curve share: one lane's view of a pass, and the record.
#pragma once

#include "grid/linearisation.hpp"

namespace gridlane::GRIDLANE_ISA {

// A control changes from one mode to another.
struct Event {
    int control = none;
    Mode from = Mode::off, to = Mode::off;
};

template <class Real>
class CurveWalk {
  public:
    CurveWalk() = default;
    CurveWalk(Linearisation<Real, 2>& pass, int at) : pass_(&pass), at_(at) {}

    grid::Ending ending() const { return ending_; }
    double lambda_max() const { return lambda_max_; }

  protected:
    const grid::Task& task() const { return pass_->points.task; }
    Reading read(int component) const { return pass_->read(at_, component); }
    double loading() const { return lane(pass_->points.loading, at_); }
    void set_mode(int control, Mode mode) { pass_->points.set_mode(at_, control, mode); }

    // Every control may switch several times, and every switch takes a few passes. Some curves
    // never turn, but run towards zero or infinite voltage.
    bool is_endless(const Survey& survey) {
        if (++passes_ > 2000 + 30 * task().grid.control_count()) return true;
        if (survey.steepest >= task().grid.size() || !(survey.tangent > 0.0)) return false;
        const double vm = read(survey.steepest).value;
        return vm < 0.02 || vm > 5.0;
    }

    Event next_event(const Survey& survey) const {
        const Mode mode = pass_->points.modes(at_)[survey.event];
        const bool rising = read(pass_->watched(survey.event, mode)).slope > 0.0;
        return {survey.event, mode, pass_->points.mode_beyond(at_, survey.event, rising)};
    }

    // A generator that loses hold of its voltage cannot undo a fold on the way there, so det J in
    // the new mode vouches for the old one too. A release or a tap changer's limit can.
    bool may_hide_fold(Event event) const {
        return event.from != Mode::regulating || event.control >= task().grid.generator_controls;
    }

    // Whether z has come back reversed in a component that was its steepest, with that `slope`.
    // Unlike the sign of det J, this also shows two like feeders that fold at once. A component
    // that is no longer steep may just have passed through zero.
    bool has_reversed(int component, double slope, const Survey& survey) const {
        if (component == none) return false;
        const double now = read(component).slope;
        return now * slope < 0.0 && abs(now) > still_steep * survey.tangent;
    }

    // Records the point x + a + along z, at `loading`.
    void record(double along, double loading, Event event) {
        if (!task().curve) return;
        const grid::Grid& grid = task().grid;
        Buffer<double> vm(grid.size()), taps(grid.tap_count);
        for (int i = 0; i < grid.size(); ++i) vm[grid.order[i]] = read(i).corrected(along);
        for (int tap = 0; tap < grid.tap_count; ++tap)
            taps[tap] = read(grid.size() + grid.generator_controls + tap).corrected(along) *
                        grid.taps[tap].sense;
        task().curve->record(recorded_++, loading, vm.data(), taps.data(), event.control, event.to);
    }

    Move finish(grid::Ending ending, double lambda_max = 0.0) {
        ending_ = ending;
        lambda_max_ = lambda_max;
        return {};
    }

    static constexpr double still_steep = 0.3;

    Linearisation<Real, 2>* pass_ = nullptr;
    int at_ = 0;
    int recorded_ = 0;

  private:
    int passes_ = 0;
    grid::Ending ending_ = grid::Ending::untraced;
    double lambda_max_ = 0.0;
};

}  // namespace gridlane::GRIDLANE_ISA
