// A network as the estimator needs it: in per unit, with buses by their position in the file.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

#include "sparse/analysis.hpp"

namespace gridlane::estimation {

using Admittance = std::complex<double>;

inline constexpr double degree = 3.14159265358979323846 / 180;

// The columns of gridlane.Network, in its units.
struct NetworkColumns {
    int buses, generators, branches;
    double base_mva;
    const std::int64_t *number, *type;
    const double *g_shunt, *b_shunt;
    const std::int64_t* generator_bus;
    const bool* generator_in_service;
    const std::int64_t *from, *to;
    const bool* in_service;
    const double *r, *x, *b, *tap, *shift_deg;
    const Admittance *shunt_from, *shunt_to;
};

// A part's reference is the first of its buses with the highest role.
enum class Role : std::uint8_t { isolated, load, generator, slack };

// The current that leaves a bus into a branch is own * V_bus + across * V_far.
struct End {
    Admittance own, across;
    int bus;
    bool closed;
};

struct Grid {
    explicit Grid(const NetworkColumns& columns);

    // Ends are numbered 2 * branch at the from bus, and 2 * branch + 1 at the to bus.
    int far_bus(int end_number) const { return end[end_number ^ 1].bus; }

    int buses, branches;
    const std::int64_t* number;  // borrowed, as is shift_deg
    const double* shift_deg;
    std::vector<Role> role;
    std::vector<Admittance> shunt;
    std::vector<End> end;
    sparse::RowStore ends_at;  // per bus, in file order
};

}  // namespace gridlane::estimation
