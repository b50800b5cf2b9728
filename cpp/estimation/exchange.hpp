// Improves a design by trading single meters (the modified Fedorov exchange of Cook and
// Nachtsheim). With Z = G^-1, P_ij = h_i Z h_j^T and Q_ij = h_i Z^2 h_j^T, putting meter j in the
// place of i lowers trace(Z) by
//
//     trace(M^-1 [Q_jj Q_ij; Q_ij Q_ii]),        M = [P_jj + 1, P_ij; P_ij, P_ii - 1]
//
// Two sparse solves give column i of P and Q, and so price every j; the diagonals are kept current
// by the same formula. A trade stands only if a fresh factorisation confirms it.
#pragma once

#include "core/buffer.hpp"
#include "estimation/design.hpp"

namespace gridlane::GRIDLANE_ISA {

// Smaller relative gains are rounding, or two meters that are worth the same.
inline constexpr double least_gain = 1e-7;

class Exchange {
  public:
    Exchange(const Layout& layout, const DesignSpace& space, const Block<double>* h)
        : layout_(layout),
          meters_(space.meter_genes),
          genes_(space.genes),
          h_(h),
          scorer_(layout, space, h),
          meter_(meters_),
          diagonal_(meters_),
          leaving_(meters_),
          entering_(meters_),
          once_(layout.gain.size()),
          twice_(layout.gain.size()),
          lanes_(layout.gain.size()) {
        for (int g = 0; g < layout.groups; ++g) {
            for (int slot = 0; slot < 2; ++slot) {
                const int row = layout.group[g].row[slot];
                if (row != layout.rows && space.gene_of_row[row] < meters_)
                    meter_[space.gene_of_row[row]] = {layout.group + g, slot};
            }
        }
    }

    // Offers each meter of `design` its best replacement once. Returns the variance.
    double sweep(bool* design, Job& job) {
        for (int gene = 0; gene < genes_; ++gene) scorer_.present[gene] = design[gene];
        double variance = scorer_.variance();
        if (variance == estimation::infinity) return variance;
        find_diagonal(job);
        for (int i = 0; i < meters_; ++i) {
            if (!design[i]) continue;
            job.advance();
            find_column(i, leaving_);
            const int j = best_replacement(i, design, least_gain * variance);
            if (j < 0) continue;
            find_column(j, entering_);
            const double traded = variance_after_trade(i, j);
            if (traded < variance * (1.0 - least_gain / 2)) {
                variance = traded;
                design[i] = false;
                design[j] = true;
                update_diagonal(i, j);
            } else {
                variance_after_trade(j, i);
            }
        }
        return variance;
    }

  private:
    struct Meter {
        const Group* group;
        int slot;
    };
    struct Entry {
        double p, q;
    };

    // Calls visit(bus, by_magnitude, by_angle) along the meter's row of sqrt(W) H.
    template <class Visit>
    void for_each_entry(int meter, Visit visit) const {
        const auto [group, slot] = meter_[meter];
        for (int k = group->first_term; k < group->first_term + group->terms; ++k)
            visit(layout_.term[k].bus, slot ? h_[k].c : h_[k].a, slot ? h_[k].d : h_[k].b);
    }

    void find_diagonal(Job& job) {
        for (int first = 0; first < meters_; first += width<Lanes>) {
            const int count = meters_ - first < width<Lanes> ? meters_ - first : width<Lanes>;
            lanes_.zero();
            for (int k = 0; k < count; ++k) {
                for_each_entry(first + k, [&](int bus, double a, double b) {
                    set_lane(lanes_[bus].first, k, a);
                    set_lane(lanes_[bus].second, k, b);
                });
            }
            job.advance();
            scorer_.factor().solve(lanes_.data());
            Lanes square{};
            for (int bus = 0; bus < layout_.gain.size(); ++bus)
                square +=
                    lanes_[bus].first * lanes_[bus].first + lanes_[bus].second * lanes_[bus].second;
            for (int k = 0; k < count; ++k) {
                Entry& entry = diagonal_[first + k] = {0.0, lane(square, k)};
                for_each_entry(first + k, [&](int bus, double a, double b) {
                    entry.p += a * lane(lanes_[bus].first, k) + b * lane(lanes_[bus].second, k);
                });
            }
        }
    }

    void find_column(int meter, Buffer<Entry>& column) {
        once_.zero();
        for_each_entry(meter, [&](int bus, double a, double b) { once_[bus] = {a, b}; });
        scorer_.factor().solve(once_.data());
        for (int bus = 0; bus < layout_.gain.size(); ++bus) twice_[bus] = once_[bus];
        scorer_.factor().solve(twice_.data());
        for (int other = 0; other < meters_; ++other) {
            Entry sum{};
            for_each_entry(other, [&](int bus, double a, double b) {
                sum.p += a * once_[bus].first + b * once_[bus].second;
                sum.q += a * twice_[bus].first + b * twice_[bus].second;
            });
            column[other] = sum;
        }
        diagonal_[meter] = column[meter];
    }

    Block<double> coupling(int i, int j) const {
        return {diagonal_[j].p + 1.0, leaving_[j].p, leaving_[j].p, leaving_[i].p - 1.0};
    }

    // The free meter that gains most, and more than `best`, in the place of i; or -1.
    int best_replacement(int i, const bool* design, double best) const {
        int found = -1;
        for (int j = 0; j < meters_; ++j) {
            const Block<double> m = coupling(i, j);
            // The determinant is negative as long as G stays positive definite.
            const double scale = -determinant(m);
            const double gain =
                2 * m.b * leaving_[j].q - m.d * diagonal_[j].q - m.a * leaving_[i].q;
            if (gain > best * scale && scale > 0.0 && !design[j]) {
                best = gain / scale;
                found = j;
            }
        }
        return found;
    }

    double variance_after_trade(int out, int in) {
        scorer_.present[out] = 0.0;
        scorer_.present[in] = 1.0;
        return scorer_.variance();
    }

    void update_diagonal(int i, int j) {
        const Block<double> m = coupling(i, j), m_inverse = inverse(m, determinant(m));
        const Block<double> q{entering_[j].q, leaving_[j].q, leaving_[j].q, leaving_[i].q};
        for (int k = 0; k < meters_; ++k) {
            const Pair<double> x = m_inverse * Pair<double>{entering_[k].p, leaving_[k].p};
            const Pair<double> y = q * x;
            diagonal_[k].p -= x.first * entering_[k].p + x.second * leaving_[k].p;
            diagonal_[k].q += x.first * (y.first - 2 * entering_[k].q) +
                              x.second * (y.second - 2 * leaving_[k].q);
        }
    }

    const Layout& layout_;
    int meters_, genes_;
    const Block<double>* h_;
    DesignScorer<double> scorer_;
    Buffer<Meter> meter_;
    Buffer<Entry> diagonal_, leaving_, entering_;
    Buffer<Pair<double>> once_, twice_;
    Buffer<Pair<Lanes>> lanes_;
};

}  // namespace gridlane::GRIDLANE_ISA
