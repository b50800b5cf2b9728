// The zones' shapes in the impedance plane, and their timers.
#pragma once
#include <vector>

#include "relay/model.hpp"

namespace gridlane::relay {

// How far, in ohms, `z` lies inside a zone whose reach is scaled by `trust`; negative outside.
double depth_inside(const Zone& zone, Phasor z1, Phasor z, double trust);

// The corners of a zone, or points around its circle, for drawing.
std::vector<Phasor> outline(const Zone& zone, Phasor z1);

class ZoneTimers {
  public:
    explicit ZoneTimers(const Setup& setup);

    void reset();
    // Takes the impedance at the n-th sample of a fault (NaN where nothing may trip) and the error
    // that it may have. Returns the number of the zone that trips, from 1, or else 0.
    int step(Index n, Phasor z, double margin);
    bool running() const;

  private:
    struct Timer {
        Index elapsed = 0, inside = 0, outside = 0;
    };

    const Setup& setup_;
    std::vector<Timer> timers_;
};

}  // namespace gridlane::relay
