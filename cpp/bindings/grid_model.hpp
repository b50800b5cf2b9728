// Builds a grid::Model from NumPy arrays.
#pragma once
#include <memory>

#include "bindings/common.hpp"
#include "grid/model.hpp"

namespace gridlane::bindings {

inline void require_indices(const int* indices, py::ssize_t count, int least, py::ssize_t size) {
    for (py::ssize_t k = 0; k < count; ++k)
        require(least <= indices[k] && indices[k] < size, "an index is out of range");
}

// Columns of `values`: angle, q_fixed, set point. `voltage_loads` may have no rows.
inline void describe_buses(grid::Description& network, const Ints& kind, const Doubles& values,
                           const Doubles& voltage_loads) {
    require_shape(values, {kind.size(), 3}, "bus_values");
    require_shape(voltage_loads, {voltage_loads.size() ? kind.size() : 0, 4}, "voltage_loads");
    require_indices(kind.data(), kind.size(), 1, 4);
    for (py::ssize_t i = 0, count = kind.size(); i < count; ++i) {
        const double* const value = values.data() + 3 * i;
        grid::Bus bus{};
        bus.kind = static_cast<grid::BusKind>(kind.data()[i]);
        bus.angle = value[0];
        bus.q_fixed = value[1];
        network.buses.push_back(bus);
        network.set_points.push_back(value[2]);
    }
    const double* const end = voltage_loads.data() + voltage_loads.size();
    for (const double* load = voltage_loads.data(); load != end; load += 4)
        network.voltage_loads.push_back({load[0], load[1], load[2], load[3]});
}

inline void describe_branches(grid::Description& network, const Ints& ends,
                              const Complexes& admittances, const Doubles& shift) {
    require_shape(ends, {shift.size(), 2}, "branch_ends");
    require_shape(admittances, {shift.size(), 4}, "admittances");
    require_indices(ends.data(), ends.size(), grid::none, network.buses.size());
    for (py::ssize_t k = 0, count = shift.size(); k < count; ++k) {
        const int from = ends.data()[2 * k], to = ends.data()[2 * k + 1];
        require((from == grid::none) == (to == grid::none) && (from != to || from == grid::none),
                "a branch needs two different ends, or none");
        const double* const y = pairs(admittances) + 8 * k;
        network.branches.push_back({from,
                                    to,
                                    grid::none,
                                    grid::none,
                                    {y[0], y[1]},
                                    {y[2], y[3]},
                                    {y[4], y[5]},
                                    {y[6], y[7]},
                                    shift.data()[k]});
    }
}

// Columns of `values`: set point, low, high. Of `tap_values`: ratio, sense, inner G and B.
inline void describe_controls(grid::Description& network, const Ints& bus, const Doubles& values,
                              const Ints& tap_branch, const Doubles& tap_values) {
    require_shape(values, {bus.size(), 3}, "control_values");
    require_shape(tap_values, {tap_branch.size(), 4}, "tap_values");
    require(tap_branch.size() <= bus.size(), "every tap changer needs a control");
    require_indices(bus.data(), bus.size(), 0, network.buses.size());
    require_indices(tap_branch.data(), tap_branch.size(), 0, network.branches.size());
    for (py::ssize_t k = 0, count = bus.size(); k < count; ++k) {
        const double* const value = values.data() + 3 * k;
        network.controls.push_back({bus.data()[k], value[0], value[1], value[2]});
    }
    for (py::ssize_t k = 0; k < tap_branch.size(); ++k) {
        const double* const value = tap_values.data() + 4 * k;
        const grid::Branch& branch = network.branches[tap_branch.data()[k]];
        const int held = bus.data()[bus.size() - tap_branch.size() + k];
        require(held == branch.from || held == branch.to,
                "a tap changer must hold one of its ends");
        network.taps.push_back({tap_branch.data()[k], value[0], value[1], {value[2], value[3]}});
    }
}

inline std::unique_ptr<grid::Model> make_grid_model(
    const Ints& bus_kind, const Doubles& bus_values, const Doubles& voltage_loads,
    const Ints& branch_ends, const Complexes& admittances, const Doubles& shift,
    const Ints& unit_bus, const Ints& control_bus, const Doubles& control_values,
    const Ints& tap_branch, const Doubles& tap_values, double base_mva) {
    grid::Description network;
    describe_buses(network, bus_kind, bus_values, voltage_loads);
    describe_branches(network, branch_ends, admittances, shift);
    describe_controls(network, control_bus, control_values, tap_branch, tap_values);
    require_indices(unit_bus.data(), unit_bus.size(), grid::none, bus_kind.size());
    network.unit_bus.assign(unit_bus.data(), unit_bus.data() + unit_bus.size());
    network.base_mva = base_mva;
    py::gil_scoped_release unlocked;
    return std::make_unique<grid::Model>(std::move(network));
}

}  // namespace gridlane::bindings
