// The phasors of all six channels at every sample: a window that slides, restarts at a pickup and
// grows back to one cycle. Its moments are computed afresh at fixed sample numbers, so a tracker
// that starts anywhere gives the very bits of one that has run from the beginning.
#pragma once
#include <map>
#include <memory>
#include <vector>

#include "relay/schedule.hpp"

namespace gridlane::relay {

class Tracker {
  public:
    // The most cycles between two fresh computations of the moments.
    static constexpr Index longest_run = 6;

    explicit Tracker(const Setup& setup);

    // Writes the impedances and the frequency of the samples [begin, end).
    void write(const Samples& samples, const Schedule& schedule, Index begin, Index end,
               const Results& results);
    // The phasors at sample k; quickest for one sample after another.
    Phasors at(const Samples& samples, const Schedule& schedule, Index k);

  private:
    struct Design {
        Recursion recursion;
        Phasor k0;
    };
    struct alignas(64) Row {
        double value[row];
    };

    void seek(const Samples& samples, const Schedule& schedule, Index k);
    // Fills the tile from `next_` on, as far towards `end` as one filter goes; returns the count.
    Index step(const Samples& samples, const Schedule& schedule, Index end);
    bool load(const Samples& samples, Index begin, Index end);
    void blank_incomplete(const Samples& samples, Index count, Index restart);
    void tune(double frequency);
    Index ring_mask() const { return static_cast<Index>(ring_.size()) - 1; }
    double* row_of(Index k) { return ring_[static_cast<std::size_t>(k & ring_mask())].value; }

    const Setup& setup_;
    const Kernels& kernels_;
    const Index window_, run_;
    std::vector<Row> ring_;
    FilterState state_{};
    std::unique_ptr<PhasorTile> tile_;
    Upcoming upcoming_{};
    Index next_ = 0;
    bool anchored_ = false;
    std::array<Index, channels> last_missing_;

    double frequency_ = 0.0, growth_frequency_ = 0.0;
    std::map<double, Design> designs_;  // bounded, as the frequency moves in steps within a range
    const Design* design_ = nullptr;
    std::vector<GrowthStep> growth_;
};

}  // namespace gridlane::relay
