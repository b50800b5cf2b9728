// One table at one state, on one lane: the estimate, and the pieces that other methods build on.
#pragma once

#include "core/buffer.hpp"
#include "estimation/gauss_newton.hpp"
#include "estimation/kernels.hpp"

namespace gridlane::GRIDLANE_ISA {

using estimation::Point;

inline void load_state(const Layout& layout, const Point& point, Voltage<double>* voltage) {
    for (int k = 0; k < layout.gain.size(); ++k)
        voltage[k] = polar(point.vm[layout.file_bus[k]], point.va[layout.file_bus[k]]);
}

// The rows at a point, with the storage behind them.
class PointRows {
    Buffer<Voltage<double>> voltage_;

  public:
    PointRows(const Layout& layout, const Point& point)
        : voltage_(layout.gain.size()),
          rows{layout, voltage_.data(), point.value, point.setting.weight, {}} {
        load_state(layout, point, voltage_.data());
        rows.treatment.about_reading = point.start != estimation::Start::near;
        rows.treatment.without_flows = point.start == estimation::Start::flat;
        rows.treatment.faint_about_reading = point.setting.faint_about_reading;
    }

    RowsAt<double> rows;
};

inline estimation::Outcome solve_one(const Layout& layout, const Point& point, double* vm,
                                     double* va) {
    GaussNewton<double> solver(layout, point.setting);
    for (int row = 0; row < layout.rows; ++row) solver.value[row] = point.value[row];
    load_state(layout, point, solver.voltage.data());
    const bool converged = solver.run(point.start, true);
    for (int k = 0; k < layout.gain.size(); ++k) {
        vm[layout.file_bus[k]] = solver.voltage[k].vm;
        va[layout.file_bus[k]] = solver.voltage[k].va;
    }
    return {converged, static_cast<int>(solver.iterations), solver.rows().objective()};
}

inline void residuals(const Layout& layout, const Point& point, double* residual) {
    const PointRows at(layout, point);
    for (int g = 0; g < layout.groups; ++g) {
        const Group& group = layout.group[g];
        const Pair<double> r = at.rows.residual(group);
        residual[group.row[0]] = r.first;
        residual[group.row[1]] = r.second;
    }
}

inline void jacobian(const Layout& layout, const Point& point, double* entry, int* row,
                     int* column) {
    const PointRows at(layout, point);
    Buffer<Block<double>> h(layout.most_terms);
    for (int g = 0; g < layout.groups; ++g) {
        const Group& group = layout.group[g];
        at.rows.derivatives(group, h.data());
        for (int k = 0; k < group.terms; ++k) {
            const double entries[] = {h[k].a, h[k].b, h[k].c, h[k].d};
            for (int e = 0; e < 4; ++e) {
                *entry++ = entries[e];
                *row++ = group.row[e / 2];
                *column++ = 2 * layout.file_bus[layout.term[group.first_term + k].bus] + e % 2;
            }
        }
    }
}

inline double solve_gain(const Layout& layout, const Point& point, const double* weight,
                         double* x) {
    const PointRows at(layout, point);
    Gain<double> gain(layout, point.setting.pinned);
    const double pivot = gain.factor(at.rows, weight);
    Buffer<Pair<double>> pairs(layout.gain.size());
    for (int k = 0; k < layout.gain.size(); ++k)
        pairs[k] = {x[2 * layout.file_bus[k]], x[2 * layout.file_bus[k] + 1]};
    gain.solve(pairs.data());
    for (int k = 0; k < layout.gain.size(); ++k) {
        x[2 * layout.file_bus[k]] = pairs[k].first;
        x[2 * layout.file_bus[k] + 1] = pairs[k].second;
    }
    return pivot;
}

// (sum_k |H_k| sigma_k)^2: the size of the terms that cancel in H Z H^T.
inline Pair<double> gross_variance(const Layout& layout, const Group& group, const Block<double>* h,
                                   const Pair<double>* deviation) {
    Pair<double> sum{};
    for (int k = 0; k < group.terms; ++k) {
        const Block<double> size{abs(h[k].a), abs(h[k].b), abs(h[k].c), abs(h[k].d)};
        const Pair<double> part = size * deviation[layout.term[group.first_term + k].bus];
        sum = {sum.first + part.first, sum.second + part.second};
    }
    return {sum.first * sum.first, sum.second * sum.second};
}

inline double uncertainty(const Layout& layout, const Point& point, const double* weight,
                          const estimation::Uncertainty& out) {
    const PointRows at(layout, point);
    Gain<double> gain(layout, point.setting.pinned);
    const double pivot = gain.factor(at.rows, weight);
    SymmetricBlocks<double> z(layout.gain);
    gain.invert(z);
    Buffer<Pair<double>> deviation(layout.gain.size());
    for (int k = 0; k < layout.gain.size(); ++k) {
        deviation[k] = {sqrt(z.diagonal[k].a), gain.is_pinned(k) ? 0.0 : sqrt(z.diagonal[k].d)};
        out.vm_std[layout.file_bus[k]] = deviation[k].first * at.rows.voltage[k].vm;
        out.va_std[layout.file_bus[k]] = deviation[k].second;
    }
    Buffer<Block<double>> h(layout.most_terms);
    for (int g = 0; g < layout.groups; ++g) {
        const Group& group = layout.group[g];
        at.rows.derivatives(group, h.data());
        const Pair<double> fitted = fitted_variance(layout, group, h.data(), z);
        const Pair<double> gross = gross_variance(layout, group, h.data(), deviation.data());
        out.fitted_variance[group.row[0]] = fitted.first;
        out.fitted_variance[group.row[1]] = fitted.second;
        out.gross_variance[group.row[0]] = gross.first;
        out.gross_variance[group.row[1]] = gross.second;
    }
    return pivot;
}

}  // namespace gridlane::GRIDLANE_ISA
