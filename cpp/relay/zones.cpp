#include "relay/zones.hpp"

namespace gridlane::relay {
namespace {

// The mho circle runs from -0.1 to 1 times the reach; the offset keeps a close fault inside.
constexpr double mho_centre = 0.45, mho_radius = 0.55;
// The quadrilateral's reach behind the relay and to the left of the line.
constexpr double rear_share = 0.2;
// Its top droops, against overreach on resistive faults under load.
constexpr double droop = 12.0 * pi / 180.0;

// A fast zone opens at 0.2 cycles with 0.4 of its reach, and has it all at 0.6 cycles.
constexpr double opening_cycles = 0.2, opening_trust = 0.4, trusted_cycles = 0.6;
// From this age of a fault on, breakers may open. While their poles pass through the window the
// impedance wanders, so a trip takes longer than that passage, and a running timer outlasts it.
constexpr double clearing_cycles = 1.5, passage_cycles = 1.25;

double trust_at(double cycles) {
    const double grown = (cycles - opening_cycles) / (trusted_cycles - opening_cycles);
    return std::min(1.0, opening_trust + (1.0 - opening_trust) * grown);
}

}  // namespace

double depth_inside(const Zone& zone, Phasor z1, Phasor z, double trust) {
    const Phasor reach = trust * zone.reach * z1;
    if (!zone.quadrilateral) return mho_radius * size(reach) - size(z - mho_centre * reach);
    const double across = z.real() - z.imag() * z1.real() / z1.imag();
    return std::min({z.imag() + rear_share * reach.imag(), reach.imag() - z.imag(),
                     -((z - reach) * std::polar(1.0, droop)).imag(), across + rear_share * size(z1),
                     zone.resistive_reach * size(z1) - across});
}

std::vector<Phasor> outline(const Zone& zone, Phasor z1) {
    const Phasor reach = zone.reach * z1;
    if (!zone.quadrilateral) {
        constexpr int points = 180;
        std::vector<Phasor> circle;
        for (int i = 0; i <= points; ++i)
            circle.push_back(reach * (mho_centre + std::polar(mho_radius, 2.0 * pi * i / points)));
        return circle;
    }
    const double left = -rear_share * size(z1), slant = z1.real() / z1.imag();
    const Phasor bottom = -rear_share * reach;
    // Along the drooping top, the height falls by `fall` for each ohm across.
    const double fall = std::tan(droop) / (1.0 + slant * std::tan(droop));
    const double right = std::min(zone.resistive_reach * size(z1), (reach - bottom).imag() / fall);
    const Phasor corner = reach + right - right * fall * Phasor(slant, 1.0);
    return {bottom + left, bottom + right, corner, reach, reach + left, bottom + left};
}

ZoneTimers::ZoneTimers(const Setup& setup) : setup_(setup), timers_(setup.zones.size()) {}

void ZoneTimers::reset() { std::fill(timers_.begin(), timers_.end(), Timer{}); }

bool ZoneTimers::running() const {
    return std::any_of(timers_.begin(), timers_.end(),
                       [](const Timer& t) { return t.elapsed > 0; });
}

int ZoneTimers::step(Index n, Phasor z, double margin) {
    const double age = static_cast<double>(n) / setup_.per_cycle();
    const bool late = age > clearing_cycles;
    const Index confirmation = std::max<Index>(2, setup_.cycles(1.0 / 16.0));
    const Index passage = setup_.cycles(passage_cycles);
    int tripped = 0;
    for (std::size_t i = timers_.size(); i-- > 0;) {
        const Zone& zone = setup_.zones[i];
        Timer& timer = timers_[i];
        const bool fast = i == 0 || zone.delay * setup_.nominal < 1.0;
        const bool open = std::isfinite(z.real() + z.imag()) && (!fast || age >= opening_cycles);
        if (!open || !(depth_inside(zone, setup_.z1, z, fast ? trust_at(age) : 1.0) >= margin)) {
            const bool outlasts = late && timer.elapsed > 0 && timer.outside < passage;
            timer = outlasts ? Timer{timer.elapsed + 1, 0, timer.outside + 1} : Timer{};
            continue;
        }
        timer = {timer.elapsed + 1, timer.inside + 1, 0};
        const auto delay = static_cast<Index>(std::nearbyint(zone.delay * setup_.rate));
        if (timer.elapsed >= confirmation + delay &&
            timer.inside >= (late ? passage : confirmation))
            tripped = static_cast<int>(i) + 1;
    }
    return tripped;
}

}  // namespace gridlane::relay
