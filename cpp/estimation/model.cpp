#include "estimation/model.hpp"

#include <algorithm>
#include <stdexcept>

namespace gridlane::estimation {
namespace {

constexpr int none = -1;
// In pu or radians. Beyond these a row is exact, or says nothing, and its weight would overflow.
constexpr double least_sigma = 1e-15, largest_sigma = 1e50;
// Reached by injections at buses with some 10,000 neighbours, which make the gain matrix dense.
constexpr std::size_t most_products = 50'000'000;

// Where a row goes: rows with one site and different slots share a group.
struct Place {
    Quantity quantity;
    int slot;
    int site;  // a bus, or buses + the branch's end
};

Place place_of(const Grid& grid, const Table& table, int row) {
    const int bus = table.bus[row], far = table.far[row];
    const Kind kind = table.kind[row];
    if (kind <= Kind::va) return {Quantity::voltage, kind == Kind::va, bus};
    if (kind == Kind::dva) return {Quantity::difference, 1, far};
    if (kind <= Kind::q) return {Quantity::power, kind == Kind::q, bus};
    const int end = grid.buses + far;
    if (kind <= Kind::qf) return {Quantity::power, kind == Kind::qf, end};
    return {Quantity::current, kind == Kind::ia, end};
}

bool is_live(const Grid& grid, const Table& table, const Parts& parts, int row) {
    if (parts.of_bus[table.bus[row]] == none) return false;
    if (table.kind[row] == Kind::dva) return parts.of_bus[table.far[row]] != none;
    return table.kind[row] < Kind::pf || grid.end[table.far[row]].closed;
}

// By counting the smaller ones: on a few distinct terms, branches would cost more than that.
void copy_sorted(const Term* from, int count, Term* to) {
    for (int k = 0; k < count; ++k) {
        int rank = 0;
        for (int other = 0; other < count; ++other) rank += from[other].bus < from[k].bus;
        to[rank] = from[k];
    }
}

// Two buses are neighbours in the gain matrix when one group holds both. Terms name live buses by
// their `number` already, and groups by their position in the file.
sparse::RowStore gain_graph(int buses, const std::vector<Group>& groups,
                            const std::vector<Term>& terms, const std::vector<int>& number) {
    std::vector<int> bus_of, group_of;
    bus_of.reserve(terms.size());
    group_of.reserve(terms.size());
    // A flow or current adds nothing where the injection at its bus is metered.
    std::vector<char> has_injection(buses);
    const auto site = [&](const Group& group) { return number[group.bus]; };
    for (const Group& group : groups) has_injection[site(group)] |= group.terms > 2;
    for (std::size_t g = 0; g < groups.size(); ++g) {
        const bool on_branch = groups[g].terms == 2 && groups[g].quantity != Quantity::difference;
        if (groups[g].terms == 1 || (on_branch && has_injection[site(groups[g])])) continue;
        for (int k = 0; k < groups[g].terms; ++k) {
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

Model::Model(const Grid& grid, const Table& table) : bus_of_row_(table.bus), parts_(grid, table) {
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
               first_group_.data(),
               term_.data(),
               block_.data(),
               file_bus_.data(),
               part_.data(),
               reference_.data(),
               clock_.data()};
}

void Model::weights(const double* sigma, double* weight) const {
    for (int row = 0; row < layout_.rows; ++row) {
        const double bounded = std::clamp(sigma[row], least_sigma, largest_sigma);
        weight[row] = 1.0 / (bounded * bounded);
    }
    for (const int row : ignored_) weight[row] = 0.0;
}

void Model::flat_start(const double* stored_va_deg, bool* pinned, double* va) const {
    for (int part = 0; part < layout_.parts; ++part) pinned[part] = clock_[part] == Clock::slack;
    for (int bus = 0; bus < layout_.file_buses; ++bus) {
        const int part = parts_.of_bus[bus];
        va[bus] =
            part == none ? 0.0 : stored_va_deg[parts_.reference[part]] * degree + parts_.shift[bus];
    }
}

// The n-th p of a site joins its n-th q, whatever the order of the rows.
void Model::group_rows(const Grid& grid, const Table& table) {
    struct Queue {
        int first = none, last = none;  // groups that wait for a partner, all in the same slot
    };
    const int sites = grid.buses + 2 * grid.branches;
    std::vector<Queue> waiting(2 * static_cast<std::size_t>(sites));
    std::vector<int> behind, term_of_bus(grid.buses, none);
    behind.reserve(table.rows);
    group_.reserve(table.rows);
    term_.reserve(2 * static_cast<std::size_t>(table.rows));
    std::size_t products = 0;
    for (int row = 0; row < table.rows; ++row) {
        if (!is_live(grid, table, parts_, row)) {
            ignored_.push_back(row);
            continue;
        }
        const Place place = place_of(grid, table, row);
        const int bus = table.bus[row], fresh = static_cast<int>(group_.size());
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
        add_terms(grid, group, place.site, term_of_bus);
        group_.push_back(group);
        behind.push_back(none);
        products += static_cast<std::size_t>(group.terms) * (group.terms + 1) / 2;
        if (products > most_products)
            throw std::length_error("its gain matrix would take over 50 million products");
    }
}

void Model::add_terms(const Grid& grid, Group& group, int site, std::vector<int>& term_of_bus) {
    group.first_term = static_cast<int>(term_.size());
    if (group.quantity <= Quantity::difference) {
        term_.push_back({1.0, 0.0, group.bus});
        if (group.quantity == Quantity::difference) term_.push_back({-1.0, 0.0, site});
    } else if (site >= grid.buses) {
        const End& end = grid.end[site - grid.buses];
        term_.push_back({end.own.real(), end.own.imag(), group.bus});
        term_.push_back({end.across.real(), end.across.imag(), grid.far_bus(site - grid.buses)});
    } else {
        Admittance own = grid.shunt[site];
        for (int e = grid.ends_at.start[site]; e < grid.ends_at.start[site + 1]; ++e) {
            const End& end = grid.end[grid.ends_at.index[e]];
            if (!end.closed) continue;
            const int far = grid.far_bus(grid.ends_at.index[e]);
            int& at = term_of_bus[far];  // parallel branches share a term
            if (at < group.first_term) {
                at = static_cast<int>(term_.size());
                term_.push_back({0.0, 0.0, far});
            }
            term_[at].g += end.across.real();
            term_[at].b += end.across.imag();
            own += end.own;
        }
        term_.push_back({own.real(), own.imag(), site});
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
    analysis_ = std::make_unique<sparse::Analysis>(gain_graph(buses, group_, term_, number).rows());
    for (Term& term : term_) term.bus = analysis_->position[term.bus];
    for (const int node : analysis_->order) {
        number[live[node]] = static_cast<int>(file_bus_.size());
        file_bus_.push_back(live[node]);
        part_.push_back(parts_.of_bus[live[node]]);
    }
    for (const int bus : parts_.reference) reference_.push_back(number[bus]);
    links_.reserve(grid.end.size());
    for (const End& end : grid.end)
        if (end.closed && number[end.bus] != none) links_.push_back(number[end.bus]);

    std::vector<int> first_bus(group_.size());
    for (std::size_t g = 0; g < group_.size(); ++g) {
        const Term* const term = term_.data() + group_[g].first_term;
        first_bus[g] = term[0].bus;
        for (int k = 1; k < group_[g].terms; ++k)
            first_bus[g] = std::min(first_bus[g], term[k].bus);
    }
    std::vector<Group> groups;
    std::vector<Term> terms(term_.size());
    int filled = 0;
    groups.reserve(group_.size());
    sparse::RowStore sorted = sparse::group_by_row(buses, first_bus);
    first_group_.swap(sorted.start);
    for (const int g : sorted.index) {
        Group& group = groups.emplace_back(group_[g]);
        copy_sorted(term_.data() + group.first_term, group.terms, terms.data() + filled);
        group.bus = number[group.bus];
        group.first_term = filled;
        filled += group.terms;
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
