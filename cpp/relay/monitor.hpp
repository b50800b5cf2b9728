// The frequency controller and the disturbance detector. With q samples to a quarter cycle, any
// sinusoid obeys
//     x[k] + x[k - 2q] = 2 cos(turn q) x[k - q].
// Solved for the cosine over a block of 2q samples, this gives the frequency; what it leaves
// over at one sample is the disturbance.
#pragma once
#include <array>
#include <vector>

#include "relay/schedule.hpp"

namespace gridlane::relay {

class Monitor {
  public:
    explicit Monitor(const Setup& setup);

    // Takes the samples [begin, end), which follow those of the last call.
    void advance(const Samples& samples, Index begin, Index end, Schedule& schedule);

  private:
    // What a finished block leaves for the one that comes two after it.
    struct Background {
        double peak;   // of the voltages
        double floor;  // the largest disturbance, measured as follows
        bool whole_cycle;
    };

    void tune(double frequency);
    void detect(const Samples& samples, Index begin, Index end, Schedule& schedule);
    Index inception_of(const Samples& samples, Index pickup);
    void finish_block(const Samples& samples, Index first, Schedule& schedule);
    double peak_of(const Samples& samples, Index first, const QuarterSums& sums) const;
    double estimate_frequency(const Samples& samples, Index first, QuarterSums sums) const;
    void control_frequency(double estimate, Index from, Schedule& schedule);
    double measure(const Samples& samples, bool whole_cycle, Index begin, Index end);

    const Setup& setup_;
    const Kernels& kernels_;
    const Index quarter_, block_, hold_off_, earliest_;
    const double line_ohm_;
    double frequency_ = 0.0;
    Comb half_cycle_{}, whole_cycle_{};
    std::array<Background, 2> backgrounds_;  // two blocks ago, and one
    std::array<double, 3> estimates_;        // NaN for a block that was not clean
    double highest_ = 0.0;                   // disturbance in this block so far
    bool was_above_ = false;
    std::vector<double> disturbance_;
};

}  // namespace gridlane::relay
