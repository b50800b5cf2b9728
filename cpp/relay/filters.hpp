// Design of the tracking filters (Ghassemi and Safari, A Novel Algorithm for Digital Distance
// Relaying). A window is modelled as a sinusoid plus a decaying offset,
//     x[j] = Re(P exp(j turn (j - n + 1))) + (K + K' j) exp(-decay j),      j = 0 ... n - 1,
// and signal and model are both summed twice before the fit, with the two constants of summation
// left free. The sums damp travelling waves without the delay of a filter.
#pragma once
#include <vector>

#include "relay/model.hpp"

namespace gridlane::relay {

// P = sum of (real[j] + j imag[j]) x[j], oldest sample first.
struct Taps {
    std::vector<double> real, imag;
};

// Per sample: the mean of the rates at which the offsets of the phase and earth loops decay.
double decay_of(const Setup& setup);

// The fewest samples that give a phasor.
Index shortest_window(const Setup& setup);

// The window of 1, 2, ... samples, up to one cycle.
std::vector<GrowthStep> design_growth(const Setup& setup, double frequency);

// The sliding window of one cycle.
Recursion design_recursion(const Setup& setup, double frequency);

// The paper's own form: half a cycle, one offset term, summed once from zero.
Taps design_published(const Setup& setup, double frequency);

}  // namespace gridlane::relay
