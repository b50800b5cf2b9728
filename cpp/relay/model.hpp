// What every part of the relay shares: its settings, a view of the samples, and the fault loops.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <limits>
#include <vector>

#include "relay/kernels.hpp"

namespace gridlane::relay {

using Phasor = std::complex<double>;           // a peak value that turns with time
using Phasors = std::array<Phasor, channels>;  // VA VB VC IA IB IC

constexpr double pi = 3.14159265358979323846;
constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
constexpr Index never = std::numeric_limits<Index>::max();

// One thread takes so few samples at a time that they are still cached when they are filtered.
constexpr Index cached_samples = 2048;

enum class Algorithm { tracking, published, tss, youssef, ranjbar_cory, dft };

struct Zone {
    double reach;            // of the line's impedance
    double delay;            // seconds
    bool quadrilateral;      // or else mho
    double resistive_reach;  // of the magnitude of the line's impedance
};

struct Setup {
    double rate;     // samples per second
    double nominal;  // Hz
    Phasor z1, z0;   // ohm, of the whole line at the nominal frequency
    std::vector<Zone> zones;
    Algorithm algorithm;

    double per_cycle() const { return rate / nominal; }
    // The whole number of samples nearest to `count` cycles; ties go to the even one.
    Index cycles(double count) const {
        return std::max<Index>(1, static_cast<Index>(std::nearbyint(count * per_cycle())));
    }
    // Radians per sample.
    double turn(double frequency) const { return 2.0 * pi * frequency / rate; }
    // The residual compensation (z0 - z1) / (3 z1), with the reactances at `frequency`.
    Phasor k0(double frequency) const {
        const double ratio = frequency / nominal;
        const Phasor one(z1.real(), z1.imag() * ratio), zero(z0.real(), z0.imag() * ratio);
        return (zero - one) / (3.0 * one);
    }
};

// Six signals whose first element is sample number `first` of the whole recording.
struct Samples {
    Signals signals;
    Index first;

    Signals from(Index k) const {
        Signals moved = signals;
        for (const double*& x : moved.x) x += k - first;
        return moved;
    }
    double at(int channel, Index k) const {
        const double value = signals.scale[channel] * signals.x[channel][k - first];
        return std::abs(value) < largest_sample ? value : not_a_number;
    }
};

// Where the per-sample results go; the first element belongs to sample number `first`.
struct Results {
    std::complex<float>* impedance;  // (loops, stride)
    double* frequency;
    Index stride, first;

    std::complex<float>& z(int loop, Index k) const { return impedance[loop * stride + k - first]; }
    LoopOutput from(Index k) const {
        LoopOutput out{};
        for (int loop = 0; loop < loops; ++loop)
            out.z[loop] = reinterpret_cast<float*>(&z(loop, k));
        return out;
    }
};

struct LoopPhasors {
    Phasor v, i;
};

inline LoopPhasors loop_of(const Phasors& p, int loop, Phasor k0) {
    if (loop < phases) return {p[loop], p[loop + phases] + k0 * (p[3] + p[4] + p[5])};
    const int a = loop - phases, b = (a + 1) % phases;
    return {p[a] - p[b], p[a + phases] - p[b + phases]};
}

// std::abs guards against an overflow that cannot happen here, at several times the cost.
inline double size(Phasor value) {
    return std::sqrt(value.real() * value.real() + value.imag() * value.imag());
}

inline bool complete(const Phasors& phasors) {
    return std::all_of(phasors.begin(), phasors.end(),
                       [](Phasor p) { return std::isfinite(p.real() + p.imag()); });
}

inline Phasors turned(Phasors phasors, double angle) {
    const Phasor factor = std::polar(1.0, angle);
    for (Phasor& p : phasors) p *= factor;
    return phasors;
}

}  // namespace gridlane::relay
