// The relay's inner loops, compiled once per instruction set. Only plain data crosses here.
#pragma once
#include <cstddef>
#include <cstdint>

#include "core/isa.hpp"

namespace gridlane::relay {

using Index = std::int64_t;

constexpr int phases = 3;
constexpr int channels = 6;  // VA VB VC IA IB IC
constexpr int loops = 6;     // AG BG CG AB BC CA
constexpr int row = 8;       // one sample of all channels, padded to the widest lanes
constexpr int tile = 128;    // samples that are worked on together, in the first-level cache
constexpr int moments = 8;
constexpr int growth_columns = 6;

// Volts or amperes beyond this are no measurement; they count as missing, like NaN.
constexpr double largest_sample = 1e15;

// Six signals from one sample on. Earlier samples are reached by negative indices.
struct Signals {
    const double* x[channels];
    double scale[channels];  // to primary volts and amperes
};

// r[k] = x[k] + weight[0] x[k - lag[0]] + weight[1] x[k - lag[1]], zero in a steady state.
struct Comb {
    Index lag[2];
    double weight[2];
};

// Sums over the three voltages, with outer = x[k] + x[k - 2q] and middle = x[k - q].
struct QuarterSums {
    double outer_outer, outer_middle, middle_middle;
};

// The sliding window as a recursion. Moments 0 and 1 are a rotating pair; moments 2 to 7 are a
// cascade of accumulators with poles 1, 1, 1, 1, decay, decay, each fed by the one before.
struct Recursion {
    Index window;
    double cosine, sine, decay;
    double leaving[moments];              // what a unit sample has become when it leaves the window
    double real[moments], imag[moments];  // phasor = sum of (real + j imag) moment
};

// One sample of the growing window: the Givens rotations that fold it into the QR factors, and
// the rows that turn the rotated right-hand side into the phasor.
struct GrowthStep {
    double cosine[growth_columns], sine[growth_columns];
    double real[growth_columns], imag[growth_columns];
};

struct alignas(64) FilterState {
    double value[moments][row];
};

// The last samples of all channels; sample k is in row (k & mask).
struct Ring {
    const double* rows;
    Index mask;
};

struct alignas(64) PhasorTile {
    double real[tile][row], imag[tile][row];
};

// Interleaved real and imaginary parts, one array per loop.
struct LoopOutput {
    float* z[loops];
};

// Addresses of arrays of eight bytes a sample, which the sliding filter draws into the cache while
// it computes. They are only hints, and need not be valid.
struct Upcoming {
    std::uintptr_t written[row], read[row];
};

struct Range {
    double least, most;
};

struct Kernels {
    // Of the differences of successive values; both are NaN if a value is not finite.
    Range (*step_range)(const double* x, Index count);
    // d[k] = the largest |r_v| + line_ohm |r_i| of the phases with no missing sample; returns max
    // d.
    double (*disturbance)(const Signals&, const Comb&, double line_ohm, Index count, double* d);
    QuarterSums (*quarter_sums)(const Signals&, Index q, Index count);
    // The same for x[k] - x[k - 2q], which holds no constant and almost no even harmonic.
    QuarterSums (*differenced_quarter_sums)(const Signals&, Index q, Index count);
    // Channels to rows, with zero for a missing sample. Returns whether one was missing.
    bool (*gather)(const Signals&, Index count, double* rows);
    // The moments, from their definition, of the window that ends just before sample `first`.
    void (*anchor)(const Recursion&, Ring, Index first, FilterState&);
    void (*slide)(const Recursion&, Ring, Index first, Index count, FilterState&, PhasorTile&,
                  const Upcoming&);
    void (*grow)(const GrowthStep*, const double* rows, Index count, FilterState&, PhasorTile&);
    void (*impedances)(const PhasorTile&, Index count, double k0_real, double k0_imag,
                       const LoopOutput&);
    // out[k] = scale * sum of taps[j] x[k - length + 1 + j], for count <= tile.
    void (*convolve)(const double* x, double scale, const double* taps, Index length, Index count,
                     double* out);
};

}  // namespace gridlane::relay

namespace gridlane {
GRIDLANE_KERNELS(relay::Kernels, relay_kernels)
}
