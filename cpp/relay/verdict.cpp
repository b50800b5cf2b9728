#include "relay/verdict.hpp"

namespace gridlane::relay {
namespace {

constexpr double fault_level = 0.15;       // |dV| + |ZL| |dI| on a loop, relative to its voltage
constexpr double healthy_pair = 0.25;      // the smallest phase-to-phase change, of the largest
constexpr double earth_share = 0.02;       // zero sequence, of the positive
constexpr double balanced_share = 0.25;    // negative sequence, of the positive
constexpr double interrupted_share = 0.5;  // of the current before
constexpr double no_fault_current = 0.1;   // |ZL| |I|, relative to the voltage before
constexpr double energising_rise = 1.5;    // no fault lifts the positive-sequence voltage so far
constexpr double live_unbalance = 0.6;     // a lost phase gives 0.5

struct Sequences {
    double zero, major, minor;  // major is the positive sequence of the system's own phase order
};

Sequences sequences_of(const Phasor* abc, bool reversed) {
    const Phasor a(-0.5, (reversed ? -0.5 : 0.5) * std::sqrt(3.0)), aa = std::conj(a);
    return {size(abc[0] + abc[1] + abc[2]), size(abc[0] + a * abc[1] + aa * abc[2]),
            size(abc[0] + aa * abc[1] + a * abc[2])};
}

Verdict type_of(const Phasor* currents, bool reversed) {
    std::array<double, phases> pairs;
    for (int a = 0; a < phases; ++a) pairs[a] = size(currents[a] - currents[(a + 1) % phases]);
    const auto least =
        static_cast<int>(std::min_element(pairs.begin(), pairs.end()) - pairs.begin());
    const auto most =
        static_cast<int>(std::max_element(pairs.begin(), pairs.end()) - pairs.begin());
    Verdict verdict;
    if (pairs[least] < healthy_pair * pairs[most]) {
        verdict.type = verdict.loop = (least + 2) % phases;
        return verdict;
    }
    const Sequences parts = sequences_of(currents, reversed);
    verdict.type = verdict.loop = phases + most;
    if (parts.zero > earth_share * parts.major)
        verdict.type += phases;
    else if (parts.minor < balanced_share * parts.major)
        verdict.type = 3 * phases;
    return verdict;
}

// A breaker that opens on load changes as much as a fault does, but leaves no current: every
// phase whose current has changed much has lost it.
bool interrupted(const Phasors& now, const Phasors& before, double line_ohm) {
    double largest = 0.0;
    for (int c = phases; c < channels; ++c) largest = std::max(largest, size(now[c] - before[c]));
    for (int c = phases; c < channels; ++c) {
        if (size(now[c] - before[c]) < 0.5 * largest) continue;
        if (size(now[c]) > interrupted_share * size(before[c]) ||
            line_ohm * size(now[c]) > no_fault_current * size(before[c - phases]))
            return false;
    }
    return true;
}

}  // namespace

bool reversed_order(const Phasors& phasors) {
    const Sequences parts = sequences_of(phasors.data(), false);
    return parts.minor > parts.major;
}

bool energised(const Phasors& phasors) {
    const Sequences parts = sequences_of(phasors.data(), reversed_order(phasors));
    return parts.minor < live_unbalance * parts.major;
}

Verdict judge(const Phasors& now, const Phasors& before, Phasor z1, Phasor k0) {
    Phasors change;
    for (int c = 0; c < channels; ++c) change[c] = now[c] - before[c];
    const bool reversed = reversed_order(before);
    Verdict verdict = type_of(&change[phases], reversed);

    // The change of voltage is the drop behind the relay, so this needs no voltage at the fault.
    double power = 0.0;
    for (int a = 0; a < phases; ++a)
        power += (change[a] * std::conj(z1 * change[a + phases])).real();
    verdict.forward = power < 0.0;

    for (int loop = 0; loop < loops && !verdict.fault; ++loop) {
        const LoopPhasors step = loop_of(change, loop, k0);
        verdict.fault = size(step.v) + size(z1) * size(step.i) >=
                        fault_level * size(loop_of(before, loop, k0).v);
    }
    const bool energising = sequences_of(now.data(), reversed_order(now)).major >
                            energising_rise * sequences_of(before.data(), reversed).major;
    if (energising || interrupted(now, before, size(z1))) verdict.fault = false;
    return verdict;
}

bool magnitudes_differ(const Phasors& now, const Phasors& before, Phasor z1, Phasor k0) {
    for (int loop = 0; loop < loops; ++loop) {
        const LoopPhasors a = loop_of(now, loop, k0), b = loop_of(before, loop, k0);
        const double change =
            std::abs(size(a.v) - size(b.v)) + size(z1) * std::abs(size(a.i) - size(b.i));
        if (change >= fault_level * size(b.v)) return true;
    }
    return false;
}

}  // namespace gridlane::relay
