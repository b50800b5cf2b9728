// On a large network hundreds of generators reach their limits along a curve, and stopping for each
// would take most of the time. A leap is one step past many of them, after which they switch
// together, as in a power flow. With release the modes at a loading do not depend on the way there,
// so a leap that lands on a consistent point with the same sign of det J has lost nothing.
#pragma once

#include "grid/linearisation.hpp"

namespace gridlane::GRIDLANE_ISA {

// The step along z for a leap of at most `longest`, or 0 if too few limits lie within it. It stops
// short of releases and tap limits, which can hide a fold.
template <class Real>
double plan_leap(const Linearisation<Real, 2>& pass, int at, double shift, double longest) {
    constexpr int fewest_limits = 5;  // a leap costs about three passes, and may fail
    const OperatingPoints<Real>& points = pass.points;
    const auto step_to_bound = [&](int k) {
        const Reading watched = pass.read(at, pass.watched(k, points.modes(at)[k]));
        const ControlLanes<Real>& control = points.controls[k];
        const double bound = lane(watched.slope > 0.0 ? control.high : control.low, at);
        return watched.slope == 0.0 ? infinity : (bound - watched.corrected(shift)) / watched.slope;
    };
    const auto can_be_leapt = [&](int k) {
        return k < points.grid.generator_controls && points.modes(at)[k] == Mode::regulating;
    };
    for (int k = points.first_watched(); k < points.grid.control_count(); ++k)
        if (!can_be_leapt(k)) longest = min(longest, 0.8 * step_to_bound(k));
    int limits = 0;
    for (int k = points.first_watched(); k < points.grid.generator_controls; ++k)
        limits += can_be_leapt(k) && step_to_bound(k) < longest;
    return limits >= fewest_limits && longest > 0.0 ? longest : 0.0;
}

// Switches the generators that regulated before the leap, as far as they need it. False if some
// other control would have to switch.
template <class Real>
bool switch_leapt_generators(Linearisation<Real, 2>& pass, int at) {
    OperatingPoints<Real>& points = pass.points;
    bool others_hold = true;
    for (int k = points.first_watched(); k < points.grid.control_count(); ++k) {
        const Violation found = points.violation(at, k);
        if (!(found.size > 0.0)) continue;
        if (k < points.grid.generator_controls && pass.anchor_modes(at)[k] == Mode::regulating)
            points.set_mode(at, k, points.mode_beyond(at, k, found.high));
        else
            others_hold = false;
    }
    return others_hold;
}

}  // namespace gridlane::GRIDLANE_ISA
