#include "estimation/model.hpp"

#include <algorithm>
#include <stdexcept>

namespace gridlane::estimation {
namespace {

constexpr int none = -1;
// Reached by injections at buses with some 10,000 neighbours, which make the gain matrix dense.
constexpr std::size_t most_products = 50'000'000;

// Where a row goes: rows with one site and different slots share a group.
struct Place {
    Quantity quantity;
    int slot;
    int site;  // a bus, or buses + the branch's end
};

Place place_of(const Grid& grid, const Table& table, int row) {
    const int bus = static_cast<int>(table.bus[row]), far = static_cast<int>(table.far[row]);
    const Kind kind = table.kind[row];
    if (kind <= Kind::va) return {Quantity::voltage, kind == Kind::va, bus};
    if (kind == Kind::dva) return {Quantity::difference, 1, far};
    if (kind <= Kind::q) return {Quantity::power, kind == Kind::q, bus};
    const int end = grid.buses + 2 * far + (grid.from[far] != bus);
    if (kind <= Kind::qf) return {Quantity::power, kind == Kind::qf, end};
    return {Quantity::current, kind == Kind::ia, end};
}

bool is_live(const Grid& grid, const Table& table, const Parts& parts, int row) {
    if (parts.of_bus[table.bus[row]] == none) return false;
    if (table.kind[row] == Kind::dva) return parts.of_bus[table.far[row]] != none;
    return table.kind[row] < Kind::pf || grid.closed[table.far[row]];
}

sparse::RowStore branch_ends(const Grid& grid) {
    std::vector<int> bus(2 * static_cast<std::size_t>(grid.branches));
    for (int branch = 0; branch < grid.branches; ++branch) {
        bus[2 * branch] = static_cast<int>(grid.from[branch]);
        bus[2 * branch + 1] = static_cast<int>(grid.to[branch]);
    }
    return sparse::group_by_row(grid.buses, bus);
}

// Two buses are neighbours in the gain matrix when one group holds both.
sparse::RowStore gain_graph(int buses, const std::vector<Group>& groups,
                            const std::vector<Term>& terms) {
    std::vector<int> bus_of, group_of;
    bus_of.reserve(terms.size());
    group_of.reserve(terms.size());
    for (std::size_t g = 0; g < groups.size(); ++g) {
        for (int k = 0; groups[g].terms > 1 && k < groups[g].terms; ++k) {
            bus_of.push_back(terms[groups[g].first_term + k].bus);
            group_of.push_back(static_cast<int>(g));
        }
    }
    const sparse::RowStore members = sparse::group_by_row(buses, bus_of);
    sparse::RowStore graph;
    std::vector<int> seen_from(buses, none), found(buses + 1);
    for (int bus = 0; bus < buses; ++bus) {
        int count = 0;
        seen_from[bus] = bus;
        for (int e = members.start[bus]; e < members.start[bus + 1]; ++e) {
            const Group& group = groups[group_of[members.index[e]]];
            for (int k = group.first_term; k < group.first_term + group.terms; ++k) {
                found[count] = terms[k].bus;
                count += seen_from[terms[k].bus] != bus;
                seen_from[terms[k].bus] = bus;
            }
        }
        graph.index.insert(graph.index.end(), found.begin(), found.begin() + count);
        graph.start.push_back(static_cast<int>(graph.index.size()));
    }
    return graph;
}

}  // namespace

Model::Model(const Grid& grid, const Table& table)
    : ends_(branch_ends(grid)), parts_(grid, table, ends_) {
    clock_.assign(parts_.reference.size(), Clock::slack);
    group_rows(grid, table);
    order_buses(grid);
    find_blocks();
    int most_terms = 1;
    for (const Group& group : group_) most_terms = std::max(most_terms, group.terms);
    layout_ = {analysis_->pattern(),
               table.rows,
               static_cast<int>(group_.size()),
               static_cast<int>(term_.size()),
               most_terms,
               static_cast<int>(reference_.size()),
               grid.buses,
               group_.data(),
               term_.data(),
               block_.data(),
               file_bus_.data(),
               part_.data(),
               reference_.data(),
               clock_.data()};
}

// The n-th p of a site joins its n-th q, whatever the order of the rows.
void Model::group_rows(const Grid& grid, const Table& table) {
    struct Queue {
        int first = none, last = none;  // groups that wait for a partner, all in the same slot
    };
    const int sites = grid.buses + 2 * grid.branches;
    std::vector<Queue> waiting(2 * static_cast<std::size_t>(sites));
    std::vector<int> behind;
    group_.reserve(table.rows);
    term_.reserve(2 * static_cast<std::size_t>(table.rows));
    std::size_t products = 0;
    for (int row = 0; row < table.rows; ++row) {
        if (!is_live(grid, table, parts_, row)) {
            ignored_.push_back(row);
            continue;
        }
        const Place place = place_of(grid, table, row);
        const int bus = static_cast<int>(table.bus[row]), fresh = static_cast<int>(group_.size());
        Clock& clock = clock_[parts_.of_bus[bus]];
        if (table.kind[row] == Kind::va) clock = Clock::voltages;
        if (table.kind[row] == Kind::ia) clock = std::max(clock, Clock::currents);
        if (place.quantity != Quantity::difference) {
            Queue& queue = waiting[2 * place.site + (place.quantity == Quantity::power)];
            if (queue.first != none && group_[queue.first].row[place.slot] == table.rows) {
                group_[queue.first].row[place.slot] = row;
                queue.first = behind[queue.first];
                continue;
            }
            (queue.first == none ? queue.first : behind[queue.last]) = fresh;
            queue.last = fresh;
        }
        Group group{{table.rows, table.rows}, bus, 0, 0, 0, place.quantity};
        group.row[place.slot] = row;
        add_terms(grid, group, place.site);
        group_.push_back(group);
        behind.push_back(none);
        products += static_cast<std::size_t>(group.terms) * (group.terms + 1) / 2;
        if (products > most_products)
            throw std::length_error("its gain matrix would take over 50 million products");
    }
}

void Model::add_terms(const Grid& grid, Group& group, int site) {
    group.first_term = static_cast<int>(term_.size());
    const auto add = [&](int bus, Admittance y) {
        auto term = std::find_if(term_.begin() + group.first_term, term_.end(),
                                 [bus](const Term& other) { return other.bus == bus; });
        if (term == term_.end()) return term_.push_back({y.real(), y.imag(), bus});
        term->g += y.real();
        term->b += y.imag();
    };
    const auto add_end = [&](int end) {
        const int branch = end / 2;
        const bool at_from = end % 2 == 0;
        add(group.bus, (at_from ? grid.y_ff : grid.y_tt)[branch]);
        add(static_cast<int>((at_from ? grid.to : grid.from)[branch]),
            (at_from ? grid.y_ft : grid.y_tf)[branch]);
    };
    if (group.quantity <= Quantity::difference) {
        add(group.bus, 1.0);
        if (group.quantity == Quantity::difference) add(site, -1.0);
    } else if (site >= grid.buses) {
        add_end(site - grid.buses);
    } else {
        add(site, grid.shunt[site]);
        for (int e = ends_.start[site]; e < ends_.start[site + 1]; ++e)
            if (grid.closed[ends_.index[e] / 2]) add_end(ends_.index[e]);
    }
    group.terms = static_cast<int>(term_.size()) - group.first_term;
}

// Renumbers the live buses in their order of elimination, and sorts the groups by their first bus,
// so that the kernels walk through memory in one direction.
void Model::order_buses(const Grid& grid) {
    std::vector<int> live, number(grid.buses, none);
    for (int bus = 0; bus < grid.buses; ++bus) {
        if (parts_.of_bus[bus] == none) continue;
        number[bus] = static_cast<int>(live.size());
        live.push_back(bus);
    }
    const int buses = static_cast<int>(live.size());
    for (Term& term : term_) term.bus = number[term.bus];
    analysis_ = std::make_unique<sparse::Analysis>(gain_graph(buses, group_, term_).rows());
    for (Term& term : term_) term.bus = analysis_->position[term.bus];
    for (const int node : analysis_->order) {
        number[live[node]] = static_cast<int>(file_bus_.size());
        file_bus_.push_back(live[node]);
        part_.push_back(parts_.of_bus[live[node]]);
    }
    for (const int bus : parts_.reference) reference_.push_back(number[bus]);
    for (int branch = 0; branch < grid.branches; ++branch)
        if (grid.closed[branch] && number[grid.from[branch]] != none)
            links_.insert(links_.end(), {number[grid.from[branch]], number[grid.to[branch]]});

    std::vector<int> first_bus(group_.size());
    for (std::size_t g = 0; g < group_.size(); ++g) {
        Term* const first = term_.data() + group_[g].first_term;
        std::sort(first, first + group_[g].terms,
                  [](const Term& one, const Term& other) { return one.bus < other.bus; });
        first_bus[g] = first->bus;
    }
    std::vector<Group> groups;
    std::vector<Term> terms;
    groups.reserve(group_.size());
    terms.reserve(term_.size());
    for (const int g : sparse::group_by_row(buses, first_bus).index) {
        Group& group = groups.emplace_back(group_[g]);
        const auto first = term_.begin() + group.first_term;
        group.bus = number[group.bus];
        group.first_term = static_cast<int>(terms.size());
        terms.insert(terms.end(), first, first + group.terms);
    }
    group_.swap(groups);
    term_.swap(terms);
}

void Model::find_blocks() {
    const sparse::Rows columns = analysis_->upper.rows();
    for (Group& group : group_) {
        group.first_block = static_cast<int>(block_.size());
        const Term* const term = term_.data() + group.first_term;
        for (int a = 0; a < group.terms; ++a) {
            for (int b = a + 1, q = columns.start[term[a].bus]; b < group.terms; ++b, ++q) {
                while (columns.index[q] != term[b].bus) ++q;
                block_.push_back(q);
            }
        }
    }
}

}  // namespace gridlane::estimation
