// The rows of a table, with the buses and branches that they name by number looked up.
#pragma once

#include <cstdint>
#include <vector>

#include "estimation/grid.hpp"

namespace gridlane::estimation {

// In the order of TYPES in measurements.py.
enum class Kind : std::uint8_t { vm, va, dva, p, q, pf, qf, im, ia };

// The columns of gridlane.Measurements.
struct TableColumns {
    int rows;
    const Kind* kind;
    const std::int64_t *bus, *to_bus, *circuit;
};

// Thrown for the first row that names what the network lacks.
struct UnknownPlace {
    int row;
};

struct Table {
    Table(const Grid& grid, const TableColumns& columns);

    int rows;
    const Kind* kind;  // borrowed
    std::vector<int> bus;
    std::vector<int> far;  // dva: the other bus; flows and currents: the branch's end
};

}  // namespace gridlane::estimation
