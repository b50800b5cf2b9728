// The estimators that tracking is compared with. None restarts its window, and all but the
// paper's own form stay at the nominal frequency. The paper sketches three of them without their
// settings, so the lengths here are reconstructions.
//   dft           the full-cycle Fourier filter
//   youssef       O. A. S. Youssef, A Fundamental Digital Approach to Impedance Relays
//   tss           F. Ghassemi, Adaptive Digital Distance Protection for Series Compensated
//                 Transmission Lines: v = R i + X d, with d = di/dt / omega, at two instants
//   ranjbar_cory  A. M. Ranjbar and B. J. Cory, An Improved Method for the Digital Protection of
//                 High Voltage Transmission Lines: the same, integrated over overlapping spans
#pragma once
#include <memory>

#include "relay/filters.hpp"
#include "relay/schedule.hpp"

namespace gridlane::relay {

class Baseline {
  public:
    explicit Baseline(const Setup& setup);

    // Writes the impedances and the frequency of the samples [begin, end).
    void write(const Samples& samples, const Schedule& schedule, Index begin, Index end,
               const Results& results);

  private:
    void from_phasors(const Samples& samples, Index first, Index count, const Results& results);
    void from_line_equation(const Samples& samples, Index first, Index count,
                            const Results& results) const;
    void filter(const Samples& samples, int channel, const std::vector<double>& taps, Index first,
                Index count, double* out) const;

    const Setup& setup_;
    const Kernels& kernels_;
    Taps taps_;          // the phasor's two parts; or a signal's value and its slope
    Index spacing_ = 0;  // between the two instants of the line's equation, or 0 for a phasor
    double frequency_;
    std::unique_ptr<PhasorTile> tile_;
};

}  // namespace gridlane::relay
