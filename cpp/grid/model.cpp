#include "grid/model.hpp"

#include <cmath>
#include <limits>
#include <utility>

#include "grid/islands.hpp"

namespace gridlane::grid {
namespace {

// Each term of Y V carries a few roundings from the phasors and the products.
constexpr double rounding_per_admittance = 8.0 * std::numeric_limits<double>::epsilon();

// Per bus, the ends of the closed branches in `branches` that meet there.
sparse::RowStore ends_by_bus(int buses, const std::vector<Branch>& branches) {
    std::vector<int> bus_of_end;
    bus_of_end.reserve(2 * branches.size());
    for (const Branch& branch : branches)
        for (const int bus : {branch.from, branch.to})
            bus_of_end.push_back(bus == none ? buses : bus);
    sparse::RowStore ends = sparse::group_by_row(buses + 1, bus_of_end);
    ends.start.pop_back();  // the row that collected the open branches
    ends.index.resize(ends.start.back());
    return ends;
}

sparse::Analysis analyse(const Description& network) {
    sparse::RowStore graph = ends_by_bus(static_cast<int>(network.buses.size()), network.branches);
    for (int& end : graph.index)
        end = end % 2 ? network.branches[end / 2].from : network.branches[end / 2].to;
    return sparse::Analysis(graph.rows());
}

template <class T>
void permute(std::vector<T>& values, const std::vector<int>& order) {
    const std::vector<T> in_file = values;
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = in_file[order[i]];
}

void add(Admittance& sum, Admittance term) { sum = {sum.g + term.g, sum.b + term.b}; }

double size_of(Admittance y) { return std::abs(y.g) + std::abs(y.b); }

}  // namespace

Model::Model(Description description) : parts_(std::move(description)), analysis_(analyse(parts_)) {
    renumber();
    assemble_admittance();
    attach_controls();
    find_islands();
}

void Model::renumber() {
    permute(parts_.buses, analysis_.order);
    permute(parts_.set_points, analysis_.order);
    permute(parts_.voltage_loads, analysis_.order);
    const auto move = [&](int& bus) { bus = bus == none ? none : analysis_.position[bus]; };
    for (Branch& branch : parts_.branches) {
        move(branch.from);
        move(branch.to);
    }
    for (int& bus : parts_.unit_bus) move(bus);
    for (Control& control : parts_.controls) move(control.bus);
}

void Model::assemble_admittance() {
    const int size = static_cast<int>(parts_.buses.size());
    branch_ends_ = ends_by_bus(size, parts_.branches);
    std::vector<int> entry_of(size, none);
    for (int i = 0; i < size; ++i) {
        Bus& bus = parts_.buses[i];
        bus.self = {0.0, 0.0};
        bus.rounding = 0.0;
        for (int e = branch_ends_.start[i]; e < branch_ends_.start[i + 1]; ++e) {
            Branch& branch = parts_.branches[branch_ends_.index[e] / 2];
            const bool at_to = branch_ends_.index[e] % 2;
            const int other = at_to ? branch.from : branch.to;
            if (entry_of[other] < neighbours_.start[i]) {
                entry_of[other] = static_cast<int>(admittance_.size());
                neighbours_.index.push_back(other);
                neighbour_seat_.push_back(analysis_.seat[other]);
                admittance_.push_back({0.0, 0.0});
                if (other > i) edges_.push_back({i, other});
            }
            (at_to ? branch.to_from : branch.from_to) = entry_of[other];
            add(admittance_[entry_of[other]], at_to ? branch.tf : branch.ft);
            add(bus.self, at_to ? branch.tt : branch.ff);
            bus.rounding += rounding_per_admittance * (size_of(branch.ff) + size_of(branch.tt));
        }
        // In a long sum the roundings pile up.
        const int terms = branch_ends_.start[i + 1] - branch_ends_.start[i];
        if (terms > 8) bus.rounding *= std::sqrt(terms / 8.0);
        neighbours_.start.push_back(static_cast<int>(admittance_.size()));
    }
}

void Model::attach_controls() {
    for (Bus& bus : parts_.buses) bus.control = none;
    for (std::size_t k = 0; k + parts_.taps.size() < parts_.controls.size(); ++k)
        parts_.buses[parts_.controls[k].bus].control = static_cast<int>(k);
    std::vector<Branch> tapped;
    for (const TapChanger& tap : parts_.taps) tapped.push_back(parts_.branches[tap.branch]);
    tap_ends_ = ends_by_bus(static_cast<int>(parts_.buses.size()), tapped);
}

void Model::find_islands() {
    std::vector<int> source(parts_.buses.size()), scratch(parts_.buses.size());
    find_sources(grid(), nullptr, source.data(), scratch.data());
    for (std::size_t i = 0; i < source.size(); ++i) parts_.buses[i].source = source[i];
}

Grid Model::grid() const {
    const auto count = [](const auto& items) { return static_cast<int>(items.size()); };
    Grid grid{};
    grid.pattern = analysis_.pattern();
    grid.order = analysis_.order.data();
    grid.position = analysis_.position.data();
    grid.buses = parts_.buses.data();
    grid.set_points = parts_.set_points.data();
    grid.voltage_loads = parts_.voltage_loads.empty() ? nullptr : parts_.voltage_loads.data();
    grid.neighbours = neighbours_.rows();
    grid.admittance = admittance_.data();
    grid.neighbour_seat = neighbour_seat_.data();
    grid.edge_count = count(edges_);
    grid.edges = edges_.data();
    grid.branch_count = count(parts_.branches);
    grid.branches = parts_.branches.data();
    grid.branch_ends = branch_ends_.rows();
    grid.unit_count = count(parts_.unit_bus);
    grid.unit_bus = parts_.unit_bus.data();
    grid.generator_controls = count(parts_.controls) - count(parts_.taps);
    grid.tap_count = count(parts_.taps);
    grid.controls = parts_.controls.data();
    grid.taps = parts_.taps.data();
    grid.tap_ends = tap_ends_.rows();
    grid.base_mva = parts_.base_mva;
    return grid;
}

}  // namespace gridlane::grid
