// Tracking buys its speed by not nulling harmonics: a full window doubles the second, and a short
// one multiplies them all. So the harmonics before a fault are measured, the error that they can
// cause is kept as a margin inside the zones, and a slower fit that models them takes over.
#pragma once
#include <array>
#include <vector>

#include "relay/filters.hpp"
#include "relay/least_squares.hpp"

namespace gridlane::relay {

constexpr int highest_order = 7;

// Phasors by harmonic order; 0 is unused, and orders that the sample rate cannot hold are zero.
using Spectrum = std::array<Phasors, highest_order + 1>;
using ByOrder = std::array<double, highest_order + 1>;

// Least squares for the fundamental, its harmonics and the decaying offset over a fixed window.
class HarmonicFit {
  public:
    // The spectrum of the `window` samples that end at k, up to the order `orders`.
    Spectrum measure(const Setup& setup, double frequency, Index window, const Samples& samples,
                     Index k, int orders = highest_order);

    // Zeroes those harmonics of the last measurement, at k, that its noise could explain.
    void drop_noise(Spectrum& spectrum, const Samples& samples, Index k) const;

  private:
    void design(const Setup& setup);

    double frequency_ = 0.0;
    Index window_ = 0;
    LeastSquares fit_{0};
    std::vector<Taps> taps_;  // by order, from 1
};

// For each length of the growing window, the largest phasor that a unit harmonic produces.
std::vector<ByOrder> harmonic_gains(const Setup& setup, double frequency);

}  // namespace gridlane::relay
