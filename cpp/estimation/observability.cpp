#include "estimation/observability.hpp"

#include <algorithm>

#include "estimation/disjoint_sets.hpp"
#include "estimation/modular.hpp"

namespace gridlane::estimation {
namespace {

// Each pass costs a walk over the groups; what so many leave open goes to the exact analysis.
constexpr int merging_passes = 8;

// Whether a group gives a row of the decoupled model of `unknown`.
bool counts(const Layout& layout, const Group& group, Unknown unknown) {
    const bool first = group.row[0] != layout.rows, second = group.row[1] != layout.rows;
    if (group.quantity == Quantity::current) return first && second;
    return (unknown == Unknown::angle) == (group.quantity == Quantity::power) ? first : second;
}

// Joins islands wherever a row touches just two, with the ground as one more bus. That settles most
// tables at no cost; it fails on injections that can only be solved together.
bool merges_into_one(const Layout& layout, Unknown unknown) {
    const int ground = layout.gain.size();
    DisjointSets islands(ground + 1);
    std::vector<const Group*> open;
    for (const Group* group = layout.group; group != layout.group + layout.groups; ++group) {
        if (!counts(layout, *group, unknown)) continue;
        const Term* const term = layout.term + group->first_term;
        if (group->quantity == Quantity::voltage) islands.join(group->bus, ground);
        if (group->terms == 2) islands.join(term[0].bus, term[1].bus);
        if (group->terms > 2) open.push_back(group);
    }
    const auto is_spent = [&](const Group* group) {
        const int own = islands.find(group->bus);
        int other = own;
        for (int k = 0; k < group->terms; ++k) {
            const int island = islands.find(layout.term[group->first_term + k].bus);
            if (island != own && other != own && island != other) return false;
            if (island != own) other = island;
        }
        islands.join(other, own);
        return true;
    };
    for (int pass = 0; pass < merging_passes; ++pass) {
        bool whole = true;
        for (int bus = 0; bus < ground && whole; ++bus) {
            const int anchor =
                unknown == Unknown::angle ? layout.reference[layout.part[bus]] : ground;
            whole = islands.find(bus) == islands.find(anchor);
        }
        if (whole) return true;
        open.erase(std::remove_if(open.begin(), open.end(), is_spent), open.end());
    }
    return false;
}

// A^T W A = L D L^T on the pattern of the gain matrix. With random weights W, a zero pivot stands
// above a column of zeros, and is passed over.
class ExactGain {
  public:
    ExactGain(const Layout& layout, Unknown unknown)
        : layout_(layout),
          columns_(layout.gain.upper),
          unknown_(unknown),
          diagonal_(columns_.count),
          below_(columns_.entries()),
          row_(layout.most_terms) {
        for_each_row([&](const Group& group, Modular weight) {
            for_each_product(group, [&](int bus, int block, Modular product) {
                (block < 0 ? diagonal_[bus] : below_[block]) += weight * product;
            });
        });
        factor();
    }

    // A random u with A u = 0.
    std::vector<Modular> null_vector() const {
        std::vector<Modular> u(columns_.count);
        for (int j = columns_.count - 1; j >= 0; --j) {
            if (diagonal_[j] == Modular{}) u[j] = Modular::random(~std::uint64_t(j));
            for (int q = columns_.start[j]; q < columns_.start[j + 1]; ++q)
                u[j] -= below_[q] * u[columns_.index[q]];
        }
        return u;
    }

    // A row a of weight w is critical when w a Z a^T = 1, for any generalised inverse Z.
    std::vector<int> critical_rows() {
        invert();
        std::vector<int> rows;
        for_each_row([&](const Group& group, Modular weight) {
            Modular sum;
            for_each_product(group, [&](int bus, int block, Modular product) {
                sum += product * (block < 0 ? diagonal_[bus] : below_[block] * Modular{2});
            });
            if (!(sum * weight == Modular{1})) return;
            const int slot = (unknown_ == Unknown::angle) != (group.quantity == Quantity::power);
            rows.push_back(group.row[slot]);
            if (group.quantity == Quantity::current) rows.push_back(group.row[1 - slot]);
        });
        std::sort(rows.begin(), rows.end());
        return rows;
    }

  private:
    // Calls visit(group, weight) with the group's row of A in `row_`.
    template <class Visit>
    void for_each_row(Visit visit) {
        for (int g = 0; g < layout_.groups; ++g) {
            const Group& group = layout_.group[g];
            if (!counts(layout_, group, unknown_)) continue;
            const Term* const term = layout_.term + group.first_term;
            Modular total{group.quantity == Quantity::voltage};
            int own = 0;
            for (int k = 0; k < group.terms; ++k) {
                if (term[k].bus == group.bus) {
                    own = k;
                    continue;
                }
                const std::uint64_t low = std::min(group.bus, term[k].bus);
                row_[k] = Modular::random((low + 1) << 32 | std::max(group.bus, term[k].bus));
                total -= row_[k];
            }
            row_[own] = total;
            visit(group, Modular::random(g));
        }
    }

    // Calls visit(bus, -1, a_k^2) on the diagonal, and visit(bus, block, a_k a_l) below it.
    template <class Visit>
    void for_each_product(const Group& group, Visit visit) const {
        const int* block = layout_.block + group.first_block;
        for (int a = 0; a < group.terms; ++a) {
            const int bus = layout_.term[group.first_term + a].bus;
            visit(bus, -1, row_[a] * row_[a]);
            for (int b = a + 1; b < group.terms; ++b) visit(bus, *block++, row_[a] * row_[b]);
        }
    }

    // For entries q < p of column j, calls visit(p, the entry at their two rows).
    template <class Visit>
    void for_each_later(int j, int q, Visit visit) const {
        for (int p = q + 1, at = columns_.start[columns_.index[q]]; p < columns_.start[j + 1];
             ++p) {
            while (columns_.index[at] != columns_.index[p]) ++at;
            visit(p, at);
        }
    }

    // Leaves L below the diagonal, and the inverse of D on it.
    void factor() {
        for (int j = 0; j < columns_.count; ++j) {
            diagonal_[j] = diagonal_[j].inverse();
            for (int q = columns_.start[j]; q < columns_.start[j + 1]; ++q) {
                const Modular l = below_[q] * diagonal_[j];
                diagonal_[columns_.index[q]] -= l * below_[q];
                for_each_later(j, q, [&](int p, int at) { below_[at] -= l * below_[p]; });
                below_[q] = l;
            }
        }
    }

    // Replaces the factors by the inverse on their pattern: see Cholesky::invert.
    void invert() {
        const std::vector<Modular> l = below_;
        std::fill(below_.begin(), below_.end(), Modular{});
        for (int j = columns_.count - 1; j >= 0; --j) {
            for (int q = columns_.start[j]; q < columns_.start[j + 1]; ++q) {
                below_[q] -= diagonal_[columns_.index[q]] * l[q];
                for_each_later(j, q, [&](int p, int at) {
                    below_[p] -= below_[at] * l[q];
                    below_[q] -= below_[at] * l[p];
                });
                diagonal_[j] -= l[q] * below_[q];
            }
        }
    }

    const Layout& layout_;
    sparse::Rows columns_;
    Unknown unknown_;
    std::vector<Modular> diagonal_, below_, row_;
};

// Angles count from the reference of their part, and magnitudes from zero.
std::vector<int> undetermined_buses(const Layout& layout, Unknown unknown,
                                    const std::vector<Modular>& null) {
    std::vector<int> buses;
    for (int bus = 0; bus < layout.gain.size(); ++bus) {
        const int reference = layout.reference[layout.part[bus]];
        if (!(null[bus] == (unknown == Unknown::angle ? null[reference] : Modular{})))
            buses.push_back(layout.file_bus[bus]);
    }
    std::sort(buses.begin(), buses.end());
    return buses;
}

}  // namespace

bool is_observable(const Model& model, Unknown unknown) {
    const Layout& layout = model.layout();
    return merges_into_one(layout, unknown) ||
           undetermined_buses(layout, unknown, ExactGain(layout, unknown).null_vector()).empty();
}

Observability analyse_observability(const Model& model, Unknown unknown) {
    const Layout& layout = model.layout();
    ExactGain gain(layout, unknown);
    const std::vector<Modular> null = gain.null_vector();
    DisjointSets islands(layout.gain.size());
    const std::vector<int>& links = model.links();
    for (std::size_t k = 0; k < links.size(); k += 2)
        if (null[links[k]] == null[links[k + 1]]) islands.join(links[k], links[k + 1]);

    Observability result{std::vector<int>(layout.file_buses, -1),
                         undetermined_buses(layout, unknown, null), gain.critical_rows()};
    for (int bus = 0; bus < layout.gain.size(); ++bus)
        result.island[layout.file_bus[bus]] = islands.find(bus);
    return result;
}

}  // namespace gridlane::estimation
