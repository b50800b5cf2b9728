#include "relay/watch.hpp"

namespace gridlane::relay {
namespace {

// Harmonics are measured as |V| + |ZL| |I|, relative to the voltage. Above the first level they
// cost a margin inside the zones, and above the second the harmonic fit takes over.
constexpr double negligible_distortion = 0.0005, harmless_distortion = 0.004;
// Noise looks like harmonics, but the sums average it out; only above this is it treated alike.
constexpr double harmless_noise = 0.015;
// The harmonic fit needs more than a cycle to tell the offset from the harmonics.
constexpr double guard_cycles = 1.25;
constexpr double guard_refresh_cycles = 1.0 / 16.0;
// A fault current is taken to be as distorted as the load was, up to this share per harmonic.
constexpr double carried_distortion = 0.05;
// Before the harmonic fit is ready, a change must be this many times its possible error.
constexpr double clear_change = 3.0;

// Location uses the phasors up to this age, before any breaker has opened.
constexpr double location_cycles = 1.75;
constexpr std::size_t snapshot_count = 13;
constexpr std::size_t spectrum_count = 12;

// A fault that begins within the detector's two-cycle hold-off fills the window at this age.
constexpr double second_look_cycles = 3.25;
constexpr double reopening_cycles = 2.25;
// Nothing trips on less current than these shares of the load and of the fault's first cycle.
constexpr double least_of_load = 0.5, least_of_fault = 0.2;
// A change of current that leaves the voltage alone, as if the source's impedance were below this
// share of the line's, is more likely a glitch in one channel. It must last a cycle to trip.
constexpr double least_source_share = 0.01;
constexpr double calm_cycles = 2.0;
constexpr double watch_after_delay_s = 1.0;

Index longest_watch_of(const Setup& setup) {
    double delay = 0.0;
    for (const Zone& zone : setup.zones) delay = std::max(delay, zone.delay);
    return static_cast<Index>((delay + watch_after_delay_s) * setup.rate);
}

double distortion_of(const Spectrum& spectrum, double line_ohm) {
    double squares = 0.0, fundamental = 0.0;
    for (int a = 0; a < phases; ++a) {
        fundamental += std::norm(spectrum[1][a]);
        for (int order = 2; order <= highest_order; ++order) {
            const double both =
                size(spectrum[order][a]) + line_ohm * size(spectrum[order][a + phases]);
            squares += both * both;
        }
    }
    return std::sqrt(squares / fundamental);
}

}  // namespace

Watch::Watch(const Setup& setup)
    : setup_(setup),
      window_(setup.cycles(1.0)),
      guard_window_(setup.cycles(guard_cycles)),
      longest_watch_(longest_watch_of(setup)),
      tracker_(setup),
      timers_(setup) {}

void Watch::advance(const Samples& samples, const Schedule& schedule, Index begin, Index end,
                    const Results& results) {
    for (Index k = begin; k < end && stage_ != Stage::finished; ++k) {
        if (stage_ != Stage::confirmed) {
            const Pickup pickup = schedule.pickups.next(k - 1);
            if (stage_ == Stage::idle) k = pickup.sample;
            if (k >= end) return;
            if (k == pickup.sample) open(samples, schedule, pickup);
        }
        if (stage_ != Stage::idle) step(samples, schedule, k, results);
    }
}

void Watch::open(const Samples& samples, const Schedule& schedule, Pickup pickup) {
    if (found_.verdict.fault) {  // one that missing samples kept from being confirmed
        stage_ = Stage::finished;
        return;
    }
    // What picks up as soon as the detector opens again has begun earlier, perhaps in the cycle
    // before it. Then the phasors from before the last pickup are the safer reference.
    hidden_ = stage_ == Stage::looking_again && !hidden_ &&
              age(pickup.sample) < setup_.cycles(reopening_cycles);
    pickup_ = pickup;
    frequency_ = schedule.tunings.at(pickup.sample).frequency;
    k0_ = setup_.k0(frequency_);
    if (!hidden_ && !measure_before(samples, schedule)) {
        stage_ = Stage::idle;
        ++found_.unjudged;
        ++found_.revision;
        return;
    }
    stage_ = Stage::judging;
    verdict_ = {};
    timers_.reset();
    due_ = pickup.sample + (distorted_ ? guard_window_ : window_) - 1;
    if (distortion_ > negligible_distortion) gains_ = harmonic_gains(setup_, frequency_);
}

// Looks a little further back if samples are missing just before the disturbance.
bool Watch::measure_before(const Samples& samples, const Schedule& schedule) {
    const Index latest = pickup_.inception - setup_.cycles(0.125);
    const Index earliest = std::max(window_ - 1, latest - 2 * window_);
    for (reference_ = latest; reference_ >= earliest; reference_ -= setup_.cycles(0.25)) {
        const Index length = std::min(reference_ + 1, guard_window_);
        spectrum_before_ = fit_before_.measure(setup_, frequency_, length, samples, reference_);
        if (distortion_of(spectrum_before_, size(setup_.z1)) < harmless_noise)
            fit_before_.drop_noise(spectrum_before_, samples, reference_);
        distortion_ = distortion_of(spectrum_before_, size(setup_.z1));
        distorted_ = distortion_ > harmless_distortion;
        before_ = distorted_ ? spectrum_before_[1] : tracker_.at(samples, schedule, reference_);
        if (complete(spectrum_before_[1]) && complete(before_)) return energised(before_);
    }
    return false;
}

void Watch::step(const Samples& samples, const Schedule& schedule, Index k,
                 const Results& results) {
    const double elapsed = static_cast<double>(k - reference_);
    const Snapshot snapshot{estimate(samples, schedule, k),
                            turned(before_, setup_.turn(frequency_) * elapsed)};
    if (stage_ != Stage::confirmed) decide(snapshot.during, snapshot.before, k);
    if (stage_ == Stage::idle || stage_ == Stage::looking_again) return;
    if (found_.trip == never) time_zones(snapshot, k, results, schedule.tunings.at(k).frequency);
    if (stage_ != Stage::confirmed) return;
    if (withdrawn(snapshot, k)) return;
    collect(samples, snapshot, k);
    const bool decided = found_.trip != never || !verdict_.forward || over(snapshot.during, k);
    if (decided && found_.spectra.size() == spectrum_count) stage_ = Stage::finished;
}

// The harmonic fit is refreshed a fixed number of times per cycle, so that its cost per sample
// does not grow with the window either.
Phasors Watch::estimate(const Samples& samples, const Schedule& schedule, Index k) {
    if (!guarded(k)) return tracker_.at(samples, schedule, k);
    const double frequency = schedule.tunings.at(k).frequency;
    if (k - guard_sample_ >= setup_.cycles(guard_refresh_cycles)) {
        guard_ = fit_during_.measure(setup_, frequency, guard_window_, samples, k, 1)[1];
        guard_sample_ = k;
    }
    return turned(guard_, setup_.turn(frequency) * static_cast<double>(k - guard_sample_));
}

void Watch::decide(const Phasors& now, const Phasors& before, Index k) {
    if (!complete(now)) {
        if (k < due_ + 3 * window_) return;
        stage_ = found_.verdict.fault ? Stage::confirmed : Stage::idle;
        found_.unjudged += !found_.verdict.fault;
        ++found_.revision;
        return;
    }
    verdict_ = judge(now, before, setup_.z1, k0_);
    if (k < due_) return;
    if (!distorted_ && stage_ == Stage::judging && swamped(now)) {
        distorted_ = true;
        before_ = spectrum_before_[1];
        due_ = pickup_.sample + guard_window_ - 1;
        return;
    }
    if (stage_ == Stage::looking_again)
        verdict_.fault = verdict_.fault && magnitudes_differ(now, before, setup_.z1, k0_);
    // A trip cannot be taken back, and nor can the verdict that led to it.
    if (found_.trip != never && !(verdict_.fault && verdict_.forward)) verdict_ = found_.verdict;
    if (!verdict_.fault) {
        stage_ = stage_ == Stage::judging ? Stage::looking_again : Stage::idle;
        due_ = pickup_.sample + setup_.cycles(second_look_cycles) - 1;
        return;
    }
    hidden_ = hidden_ || stage_ == Stage::looking_again;
    stage_ = Stage::confirmed;
    due_ = k;
    fault_current_ = size(loop_of(now, verdict_.loop, k0_).i);
    publish();
}

// Behind a weak source the fault current is so small that even slight harmonics count.
bool Watch::swamped(const Phasors& now) const {
    const double drop = size(setup_.z1) * size(loop_of(now, verdict_.loop, k0_).i);
    const double voltage = size(loop_of(before_, verdict_.loop, k0_).v);
    return verdict_.fault && distortion_ > negligible_distortion &&
           distortion_ * voltage > harmless_distortion * drop;
}

// Poles that switch one after another can look like a fault in the first window. If nothing has
// tripped, the verdict must still hold once they have passed.
bool Watch::withdrawn(const Snapshot& snapshot, Index k) {
    if (age(k) != setup_.cycles(location_cycles) || found_.trip != never) return false;
    if (!complete(snapshot.during) || judge(snapshot.during, snapshot.before, setup_.z1, k0_).fault)
        return false;
    found_.verdict = {};
    found_.snapshots.clear();
    found_.spectra.clear();
    ++found_.revision;
    next_snapshot_ = 0;
    calm_ = 0;
    fault_current_ = 0.0;
    stage_ = Stage::idle;
    return true;
}

void Watch::publish() {
    found_.verdict = verdict_;
    found_.pickup = pickup_;
    found_.hidden = hidden_;
    found_.frequency = frequency_;
    found_.distortion = distortion_;
    found_.reversed_order = reversed_order(before_);
    found_.spectrum_before = spectrum_before_;
    ++found_.revision;
}

void Watch::collect(const Samples& samples, const Snapshot& snapshot, Index k) {
    const Index span = setup_.cycles(location_cycles) - (distorted_ ? guard_window_ : window_);
    const double spacing = static_cast<double>(span) / (snapshot_count - 1);
    while (next_snapshot_ < snapshot_count &&
           static_cast<double>(k - due_) >=
               std::nearbyint(spacing * static_cast<double>(next_snapshot_))) {
        if (complete(snapshot.during)) found_.snapshots.push_back(snapshot);
        ++next_snapshot_;
        ++found_.revision;
    }
    const auto taken = static_cast<Index>(found_.spectra.size());
    const Index first = std::max(due_, pickup_.sample + guard_window_ - 1);
    if (found_.spectra.size() < spectrum_count && k >= first + taken * setup_.cycles(0.5)) {
        Spectrum spectrum = fit_during_.measure(setup_, frequency_, guard_window_, samples, k);
        spectrum[0] = snapshot.before;
        found_.spectra.push_back(spectrum);
        ++found_.revision;
    }
}

void Watch::time_zones(const Snapshot& snapshot, Index k, const Results& results,
                       double frequency) {
    const LoopPhasors loop = loop_of(snapshot.during, verdict_.loop, setup_.k0(frequency));
    const LoopPhasors before = loop_of(snapshot.before, verdict_.loop, k0_);
    const double load = size(before.i);
    const bool glitch =
        stage_ == Stage::judging &&
        size(loop.v - before.v) < least_source_share * size(setup_.z1) * size(loop.i - before.i);
    const bool allowed =
        verdict_.fault && verdict_.forward && !glitch &&
        size(loop.i) > std::max(least_of_load * load, least_of_fault * fault_current_);
    Phasor z = allowed ? Phasor(results.z(verdict_.loop, k)) : not_a_number;
    double margin = 0.0;
    if (allowed && distortion_ > negligible_distortion && setup_.algorithm == Algorithm::tracking) {
        if (guarded(k))
            z = loop.v / loop.i;
        else
            margin = harmonic_margin(snapshot, age(k));
    }
    found_.zone = timers_.step(age(k), {z.real(), z.imag() * setup_.nominal / frequency}, margin);
    if (found_.zone == 0) return;
    found_.trip = k;
    publish();
}

// The largest error, in ohms, that the harmonics can give the impedance of a window of n samples.
// It is infinite while they could also spoil the type or the direction.
double Watch::harmonic_margin(const Snapshot& snapshot, Index n) const {
    const ByOrder& gain = gains_[static_cast<std::size_t>(std::min(n, window_) - 1)];
    const LoopPhasors now = loop_of(snapshot.during, verdict_.loop, k0_);
    const LoopPhasors before = loop_of(snapshot.before, verdict_.loop, k0_);
    double v_error = 0.0, i_error = 0.0;
    for (int order = 2; order <= highest_order; ++order) {
        const LoopPhasors harmonic = loop_of(spectrum_before_[order], verdict_.loop, k0_);
        const double share = std::min(carried_distortion, size(harmonic.i) / size(before.i));
        v_error += gain[order] * size(harmonic.v);
        i_error += gain[order] * std::max(size(harmonic.i), share * size(now.i));
    }
    if (size(now.v - before.v) < clear_change * v_error ||
        size(now.i - before.i) < clear_change * i_error)
        return std::numeric_limits<double>::infinity();
    return (v_error + size(now.v / now.i) * i_error) / size(now.i);
}

bool Watch::over(const Phasors& now, Index k) {
    const bool flowing = size(loop_of(now, verdict_.loop, k0_).i) > least_of_fault * fault_current_;
    const bool faulted = timers_.running() || !complete(now) ||
                         (flowing && magnitudes_differ(now, before_, setup_.z1, k0_));
    calm_ = faulted ? 0 : calm_ + 1;
    return calm_ >= setup_.cycles(calm_cycles) || age(k) > longest_watch_;
}

}  // namespace gridlane::relay
