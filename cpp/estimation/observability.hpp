// Which states the rows determine, judged on the decoupled models (Abur and Gomez Exposito, "Power
// System State Estimation", chapter 4): one column per bus, a random weight on each branch, and
//
//     a flow, or a current phasor    w (e_i - e_j)        an injection    the sum of its flows
//     dva                            e_i - e_j            vm or va        e_i
//
// The arithmetic is modulo a large prime, so "is zero" is exact at any size and for any sigmas.
#pragma once

#include <vector>

#include "estimation/model.hpp"

namespace gridlane::estimation {

enum class Unknown { magnitude, angle };

struct Observability {
    std::vector<int> island;         // per bus of the file: a label, or -1 if it is dead
    std::vector<int> undetermined;   // buses of the file
    std::vector<int> critical_rows;  // those without which the rank falls
};

bool is_observable(const Model& model, Unknown unknown);
Observability analyse_observability(const Model& model, Unknown unknown);

}  // namespace gridlane::estimation
