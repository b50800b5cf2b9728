// The accuracy of sets of meters: trace((H^T W H + ridge I)^-1), where a design switches the
// weights of its rows on and off. H is that of one operating point, so all designs share it.
#pragma once

#include "core/buffer.hpp"
#include "estimation/single.hpp"

namespace gridlane::GRIDLANE_ISA {

using estimation::DesignSpace;

// sqrt(W) H of every candidate row, by dv in pu and dtheta: one block per term of the layout.
inline Buffer<Block<double>> scaled_jacobian(const Layout& layout, const Point& point) {
    const PointRows at(layout, point);
    Buffer<Block<double>> h(layout.terms);
    for (int g = 0; g < layout.groups; ++g) {
        const Group& group = layout.group[g];
        at.rows.derivatives(group, h.data() + group.first_term);
        const double first = sqrt(point.setting.weight[group.row[0]]);
        const double second = sqrt(point.setting.weight[group.row[1]]);
        for (int k = group.first_term; k < group.first_term + group.terms; ++k) {
            const double per_volt = 1.0 / at.rows.voltage[layout.term[k].bus].vm;
            h[k] = {first * h[k].a * per_volt, first * h[k].b, second * h[k].c * per_volt,
                    second * h[k].d};
        }
    }
    return h;
}

// One design per lane.
template <class Real>
class DesignScorer {
  public:
    DesignScorer(const Layout& layout, const DesignSpace& space, const Block<double>* h)
        : present(space.genes + 1),
          layout_(layout),
          space_(space),
          h_(h),
          cholesky_(layout.gain),
          inverse_(layout.gain) {
        present[space.genes] = broadcast<Real>(1.0);
    }

    Buffer<Real> present;  // per gene, 1 or 0; then a 1 for the rows that every design has

    // Infinite where G is singular to rounding.
    Real variance() {
        const auto assemble = [&](int bus) {
            Block<Real>& diagonal = cholesky_.with_column(bus).diagonal[bus];
            diagonal.a += space_.ridge;
            diagonal.d += space_.ridge;
            for (int g = layout_.first_group[bus]; g < layout_.first_group[bus + 1]; ++g) {
                const Group& group = layout_.group[g];
                const Real first = share_of(group.row[0]), second = share_of(group.row[1]);
                if (any(first + second > 0.0))
                    add_to_gain(layout_, group, h_ + group.first_term, first, second, cholesky_);
            }
        };
        const Mask<Real> regular = cholesky_.factor(assemble) > 0.0;
        cholesky_.invert(inverse_);
        Real trace{};
        for (int k = 0; k < layout_.gain.size(); ++k)
            trace += inverse_.diagonal[k].a + inverse_.diagonal[k].d;
        return select(regular & (trace > 0.0), trace, broadcast<Real>(estimation::infinity));
    }

    // The factor behind the last `variance`.
    const Cholesky<Real>& factor() const { return cholesky_; }

  private:
    Real share_of(int row) const {
        return row == layout_.rows ? Real{} : present[space_.gene_of_row[row]];
    }

    const Layout& layout_;
    const DesignSpace& space_;
    const Block<double>* h_;
    Cholesky<Real> cholesky_;
    SymmetricBlocks<Real> inverse_;
};

}  // namespace gridlane::GRIDLANE_ISA
