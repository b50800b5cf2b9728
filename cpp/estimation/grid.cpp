#include "estimation/grid.hpp"

#include <algorithm>

namespace gridlane::estimation {
namespace {

constexpr std::int64_t slack_type = 3, isolated_type = 4;

// An ideal transformer at the from end, then a pi section: as Network.branch_admittances.
void set_admittances(const NetworkColumns& net, int k, End& from, End& to) {
    const double square = net.r[k] * net.r[k] + net.x[k] * net.x[k], per_tap = 1.0 / net.tap[k];
    const Admittance series(net.r[k] / square, -net.x[k] / square);
    const Admittance own = series + Admittance(0.0, 0.5 * net.b[k]);
    const Admittance turn =
        net.shift_deg[k] == 0.0 ? 1.0 : std::polar(1.0, net.shift_deg[k] * degree);
    from.own = own * (per_tap * per_tap) + net.shunt_from[k];
    from.across = -per_tap * series * turn;
    to.own = own + net.shunt_to[k];
    to.across = -per_tap * series * std::conj(turn);
}

}  // namespace

Grid::Grid(const NetworkColumns& net)
    : buses(net.buses),
      branches(net.branches),
      number(net.number),
      shift_deg(net.shift_deg),
      role(buses, Role::load),
      shunt(buses),
      end(2 * static_cast<std::size_t>(branches)) {
    for (int k = 0; k < net.generators; ++k)
        if (net.generator_in_service[k]) role[net.generator_bus[k]] = Role::generator;
    for (int bus = 0; bus < buses; ++bus) {
        if (net.type[bus] == slack_type) role[bus] = Role::slack;
        if (net.type[bus] == isolated_type) role[bus] = Role::isolated;
        shunt[bus] = Admittance(net.g_shunt[bus], net.b_shunt[bus]) * (1.0 / net.base_mva);
    }
    std::vector<int> bus_of_end(end.size());
    for (int k = 0; k < branches; ++k) {
        End &from = end[2 * k], &to = end[2 * k + 1];
        bus_of_end[2 * k] = from.bus = static_cast<int>(net.from[k]);
        bus_of_end[2 * k + 1] = to.bus = static_cast<int>(net.to[k]);
        from.closed = to.closed =
            net.in_service[k] && std::min(role[from.bus], role[to.bus]) != Role::isolated;
        if (from.closed) set_admittances(net, k, from, to);
    }
    ends_at = sparse::group_by_row(buses, bus_of_end);
}

}  // namespace gridlane::estimation
