// Follows each pickup until one proves to be a fault, and that fault until a zone trips or it is
// over. It keeps what fault location needs, so that nothing depends on samples long past.
#pragma once
#include <vector>

#include "relay/harmonics.hpp"
#include "relay/tracker.hpp"
#include "relay/verdict.hpp"
#include "relay/zones.hpp"

namespace gridlane::relay {

// The phasors at one sample of the fault, and what they would have been without it.
struct Snapshot {
    Phasors during, before;
};

struct Findings {
    Verdict verdict;  // `fault` is false while there is none
    Pickup pickup{};
    Index trip = never;
    int zone = 0;
    double frequency = 0.0;
    double distortion = 0.0;  // harmonics before the fault, relative to the voltage
    bool reversed_order = false;
    bool hidden = false;  // it began while an earlier disturbance held the detector off
    std::vector<Snapshot> snapshots;
    Spectrum spectrum_before{};
    // Of the fault's first cycles, half a cycle apart; order 0 holds the phasors without it.
    std::vector<Spectrum> spectra;
    Index unjudged = 0;  // pickups that lacked the samples or the voltage to be judged
    Index revision = 0;  // rises whenever anything above changes
};

class Watch {
  public:
    explicit Watch(const Setup& setup);

    // Takes the samples [begin, end), which follow those of the last call, and their impedances.
    void advance(const Samples& samples, const Schedule& schedule, Index begin, Index end,
                 const Results& results);
    const Findings& findings() const { return found_; }

  private:
    enum class Stage { idle, judging, looking_again, confirmed, finished };

    void open(const Samples& samples, const Schedule& schedule, Pickup pickup);
    bool measure_before(const Samples& samples, const Schedule& schedule);
    void step(const Samples& samples, const Schedule& schedule, Index k, const Results& results);
    Phasors estimate(const Samples& samples, const Schedule& schedule, Index k);
    void decide(const Phasors& now, const Phasors& before, Index k);
    bool withdrawn(const Snapshot& snapshot, Index k);
    bool swamped(const Phasors& now) const;
    void publish();
    void collect(const Samples& samples, const Snapshot& snapshot, Index k);
    void time_zones(const Snapshot& snapshot, Index k, const Results& results, double frequency);
    double harmonic_margin(const Snapshot& snapshot, Index n) const;
    bool over(const Phasors& now, Index k);
    Index age(Index k) const { return k - pickup_.sample + 1; }
    bool guarded(Index k) const { return distorted_ && age(k) >= guard_window_; }

    const Setup& setup_;
    const Index window_, guard_window_, longest_watch_;
    Tracker tracker_;
    ZoneTimers timers_;
    HarmonicFit fit_before_, fit_during_;
    Findings found_;

    Stage stage_ = Stage::idle;
    Pickup pickup_{};
    Verdict verdict_;
    double frequency_ = 0.0, distortion_ = 0.0;
    Phasor k0_;
    Index reference_ = 0;  // the sample that `before_` belongs to
    Phasors before_{};
    Spectrum spectrum_before_{};
    bool distorted_ = false, hidden_ = false;
    std::vector<ByOrder> gains_;
    Phasors guard_{};  // the last result of the harmonic fit, and its sample
    Index guard_sample_ = 0;
    Index due_ = 0;  // the sample from which the verdict is final
    std::size_t next_snapshot_ = 0;
    double fault_current_ = 0.0;
    Index calm_ = 0;
};

}  // namespace gridlane::relay
