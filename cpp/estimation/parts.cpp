#include <algorithm>
#include <cmath>

#include "estimation/disjoint_sets.hpp"
#include "estimation/model.hpp"

namespace gridlane::estimation {
namespace {

constexpr int hours = 12;  // a vector group turns the voltage by whole hours of 30 degrees
constexpr double hour = 30.0;

// Shifts that do not add up around a loop belong to phase shifters, which drive a flow instead
// of turning one side against the other: then no shift is carried.
std::vector<double> no_load_angles(const Grid& grid, const std::vector<int>& references) {
    const sparse::RowStore& ends = grid.ends_at;
    std::vector<double> angle(grid.buses, 0.0);
    const auto is_small = [](double shift) { return std::abs(shift) < hour / 2; };
    if (std::all_of(grid.shift_deg, grid.shift_deg + grid.branches, is_small)) return angle;
    std::vector<int> clock(grid.buses, -1), queue = references;
    for (const int bus : queue) clock[bus] = 0;
    for (std::size_t next = 0; next < queue.size(); ++next) {
        const int bus = queue[next];
        for (int e = ends.start[bus]; e < ends.start[bus + 1]; ++e) {
            const int branch = ends.index[e] / 2;
            if (!grid.end[ends.index[e]].closed) continue;
            const bool at_from = ends.index[e] % 2 == 0;
            const int far = grid.far_bus(ends.index[e]);
            const int lag = static_cast<int>(
                std::lround(std::remainder(grid.shift_deg[branch], hours * hour) / hour));
            const int expected = (clock[bus] + (at_from ? -lag : lag) + hours) % hours;
            if (clock[far] < 0) queue.push_back(far);
            if (clock[far] >= 0 && clock[far] != expected) return angle;
            clock[far] = expected;
        }
    }
    for (const int bus : queue)
        angle[bus] = hour * degree * (clock[bus] - (clock[bus] > 6 ? hours : 0));
    return angle;
}

}  // namespace

Parts::Parts(const Grid& grid, const Table& table) : of_bus(grid.buses, -1) {
    DisjointSets sets(grid.buses);
    for (int end = 0; end < 2 * grid.branches; end += 2)
        if (grid.end[end].closed) sets.join(grid.end[end].bus, grid.far_bus(end));

    std::vector<Role> best(grid.buses, Role::isolated);
    std::vector<char> metered(grid.buses), live(grid.buses);
    for (int bus = 0; bus < grid.buses; ++bus)
        best[sets.find(bus)] = std::max(best[sets.find(bus)], grid.role[bus]);
    for (const int bus : table.bus) metered[bus] = true;
    for (int bus = 0; bus < grid.buses; ++bus) metered[sets.find(bus)] |= metered[bus];
    for (int bus = 0; bus < grid.buses; ++bus) {
        const int root = sets.find(bus);
        live[bus] = best[root] == Role::slack || (best[root] == Role::generator && metered[root]);
    }
    for (int row = 0; row < table.rows; ++row)
        if (table.kind[row] == Kind::dva && live[table.bus[row]] && live[table.far[row]])
            sets.join(table.bus[row], table.far[row]);

    std::vector<int> number(grid.buses, -1);
    for (int bus = 0; bus < grid.buses; ++bus) {
        if (!live[bus]) continue;
        int& part = number[sets.find(bus)];
        if (part < 0) {
            part = static_cast<int>(reference.size());
            reference.push_back(bus);
        }
        of_bus[bus] = part;
        if (grid.role[bus] > grid.role[reference[part]]) reference[part] = bus;
    }
    shift = no_load_angles(grid, reference);
}

}  // namespace gridlane::estimation
