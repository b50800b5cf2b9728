// The gain matrix G = H^T W H, added up group by group, and the variances that its inverse gives.
#pragma once

#include "core/buffer.hpp"
#include "estimation/rows.hpp"
#include "sparse/cholesky.hpp"

namespace gridlane::GRIDLANE_ISA {

// A weight on an angle that outweighs all meters, and so pins it, yet is far from overflow.
inline constexpr double pinning_weight = 1e60;

// `h` holds the group's blocks of H. Either it or the weights may be common to all lanes.
template <class Entry, class Weight, class Real>
inline void add_to_gain(const Layout& layout, const Group& group, const Block<Entry>* h,
                        Weight first, Weight second, Cholesky<Real>& cholesky) {
    const Term* const term = layout.term + group.first_term;
    const int* block = layout.block + group.first_block;
    first = -first, second = -second;
    for (int a = 0; a < group.terms; ++a) {
        const Block<Real> w{first * h[a].a, first * h[a].b, second * h[a].c, second * h[a].d};
        SymmetricBlocks<Real>& gain = cholesky.with_column(term[a].bus);
        subtract_product(gain.diagonal[term[a].bus], transposed(h[a]), w);
        for (int b = a + 1; b < group.terms; ++b)
            subtract_product(gain.below[*block++], transposed(h[b]), w);
    }
}

// The diagonal of H Z H^T for the two rows of a group: the variances of their fitted values.
inline Pair<double> fitted_variance(const Layout& layout, const Group& group,
                                    const Block<double>* h, const SymmetricBlocks<double>& z) {
    const Term* const term = layout.term + group.first_term;
    const int* block = layout.block + group.first_block;
    Pair<double> sum{};
    for (int a = 0; a < group.terms; ++a) {
        const auto add = [&](const Block<double>& m, double times) {
            sum.first += times * (m.a * h[a].a + m.b * h[a].b);
            sum.second += times * (m.c * h[a].c + m.d * h[a].d);
        };
        add(h[a] * z.diagonal[term[a].bus], 1.0);
        for (int b = a + 1; b < group.terms; ++b) add(h[b] * z.below[*block++], 2.0);
    }
    return sum;
}

// The factor of G at one state per lane.
template <class Real>
class Gain {
  public:
    // `pinned` says for each part whether its reference bus keeps its angle.
    Gain(const Layout& layout, const bool* pinned)
        : layout_(layout), pinned_(pinned), cholesky_(layout.gain), h_(layout.most_terms) {}

    // See Cholesky::factor. `weight` may differ from that of the readings.
    Real factor(const RowsAt<Real>& rows, const double* weight, Pair<Real>* x = nullptr) {
        const auto assemble = [&](int bus) {
            for (int g = layout_.first_group[bus]; g < layout_.first_group[bus + 1]; ++g) {
                const Group& group = rows.visit(g, false);
                rows.derivatives(group, h_.data());
                add_to_gain(layout_, group, h_.data(), weight[group.row[0]], weight[group.row[1]],
                            cholesky_);
            }
            if (is_pinned(bus)) cholesky_.with_column(bus).diagonal[bus].d += pinning_weight;
        };
        return cholesky_.factor(assemble, x);
    }

    // These two are Cholesky's.
    template <class Value>
    Value solve(Pair<Value>* x) const {
        return with_pins(cholesky_.solve(x), x);
    }
    Real finish_solve(Pair<Real>* x) const { return with_pins(cholesky_.finish_solve(x), x); }

    bool is_pinned(int bus) const {
        return layout_.reference[layout_.part[bus]] == bus && pinned_[layout_.part[bus]];
    }

    void invert(SymmetricBlocks<Real>& z) const { cholesky_.invert(z); }

  private:
    template <class Value>
    Value with_pins(Value result, Pair<Value>* x) const {
        for (int part = 0; part < layout_.parts; ++part)
            if (pinned_[part]) x[layout_.reference[part]].second = Value{};
        return result;
    }

    const Layout& layout_;
    const bool* pinned_;
    Cholesky<Real> cholesky_;
    Buffer<Block<Real>> h_;
};

}  // namespace gridlane::GRIDLANE_ISA
