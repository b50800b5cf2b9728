// A table of readings on a network, as the kernels see it: plain arrays, in per unit and radians,
// with buses numbered in their order of elimination.
#pragma once
#include <cstdint>

#include "sparse/pattern.hpp"

namespace gridlane::estimation {

// Two rows that are functions of the same quantity are evaluated together.
enum class Quantity : std::uint8_t {
    voltage,     // vm, va
    difference,  // nothing, dva
    power,       // p, q or pf, qf: S = V conj(I)
    current,     // im, ia
};

// One summand of I = sum_k (g + jb) V_k. In a difference, g is the sign of the bus's angle.
struct Term {
    double g, b;
    int bus;
};

struct Group {
    int row[2];      // an absent row is Layout::rows, whose value and weight are zero
    int bus;         // where the meter stands
    int first_term;  // terms are sorted by bus
    int terms;
    int first_block;  // into Layout::block
    Quantity quantity;
};

// What gives the angles of a part of the network their origin.
enum class Clock : std::uint8_t {
    slack,     // no PMU: the reference bus keeps its angle
    currents,  // ia rows only
    voltages,  // va rows
};

struct Layout {
    sparse::Pattern gain;
    int rows, groups, terms, most_terms, parts, file_buses;
    const Group* group;      // sorted by their first bus
    const int* first_group;  // per bus, and one more
    const Term* term;
    const int* block;     // per group, for terms a < b, the entry (bus b, bus a) of the gain matrix
    const int* file_bus;  // per bus
    const int* part;      // per bus
    const int* reference;  // per part, its slack
    const Clock* clock;    // per part
};

}  // namespace gridlane::estimation
