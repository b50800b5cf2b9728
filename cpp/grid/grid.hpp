// A network as the solvers see it: per unit, radians, and buses numbered in elimination order.
// These are plain views, shared by every instruction set; `Model` owns the arrays.
#pragma once

#include <cstdint>

#include "sparse/pattern.hpp"

namespace gridlane::grid {

constexpr int none = -1;

struct Admittance {
    double g, b;
};

enum class BusKind : std::int8_t { load = 1, generator = 2, slack = 3 };

struct Bus {
    BusKind kind;
    int control;      // of its generators, or none
    int source;       // the bus that holds its island's angle, or none if the island is dead
    double angle;     // as in the file: what a slack holds
    double q_fixed;   // from generators on a load bus
    Admittance self;  // the branches' part of Y_ii
    double rounding;  // a mismatch below this is noise in Y V
};

// Load that is drawn at 1 pu, and changes with v or v^2.
struct VoltageLoad {
    double p_current, q_current, p_admittance, q_admittance;
};

struct Branch {
    int from, to;          // none for a branch that is open
    int from_to, to_from;  // its two entries of Y off the diagonal
    Admittance ff, ft, tf, tt;
    double shift;
};

// A quantity that moves between limits to hold a bus at its set point: the reactive power of the
// generators there, or a ratio. It is signed so that raising it raises the voltage.
struct Control {
    int bus;
    double set_point, low, high;
};

// A tap changer is `waiting`, at the ratio of the file, until the voltages have roughly settled.
enum class Mode : std::int8_t { regulating, at_high, at_low, off, waiting };

struct TapChanger {
    int branch;
    double ratio;      // as in the file
    double sense;      // control value / ratio: 1 when it holds the from bus, otherwise -1
    Admittance inner;  // the part of Y_ff behind the ratio, at that of the file
};

struct Edge {
    int one, other;
};

struct Grid {
    sparse::Pattern pattern;
    const int* order;     // the file's position of each bus
    const int* position;  // the inverse of `order`
    const Bus* buses;
    const double* set_points;          // of slack and generator buses
    const VoltageLoad* voltage_loads;  // null when all load is of constant power

    sparse::Rows neighbours;       // the pattern of Y off the diagonal
    const Admittance* admittance;  // its values
    const int* neighbour_seat;     // pattern.seat[neighbours.index[e]]
    int edge_count;
    const Edge* edges;  // each pair of neighbours once

    int branch_count;
    const Branch* branches;
    sparse::Rows branch_ends;  // per bus: 2 * branch, plus 1 at the to end

    int unit_count;
    const int* unit_bus;  // of each generator in the file; none if it is not running

    int generator_controls, tap_count;
    const Control* controls;  // those of generators, then those of tap changers
    const TapChanger* taps;
    sparse::Rows tap_ends;  // per bus: 2 * tap changer, plus 1 at the to end

    double base_mva;

    int size() const { return neighbours.count; }
    int control_count() const { return generator_controls + tap_count; }
};

}  // namespace gridlane::grid
