// Whether a disturbance is a fault, of which type and in which direction, from the changes that
// it brings to the phasors.
#pragma once
#include "relay/model.hpp"

namespace gridlane::relay {

struct Verdict {
    bool fault = false;
    bool forward = false;
    int type = 0;  // AG BG CG AB BC CA ABG BCG CAG ABC
    int loop = 0;  // the only one that may trip
};

// Whether the voltages are those of a live three-phase system, in either phase order.
bool energised(const Phasors& phasors);

// Whether the phases follow each other as A, C, B.
bool reversed_order(const Phasors& phasors);

// `before` holds the phasors as they would be now without the disturbance.
Verdict judge(const Phasors& now, const Phasors& before, Phasor z1, Phasor k0);

// Whether some loop's magnitudes differ as much as a fault makes them. Unlike the phasors'
// angles, the magnitudes can be compared over a long time.
bool magnitudes_differ(const Phasors& now, const Phasors& before, Phasor z1, Phasor k0);

}  // namespace gridlane::relay
