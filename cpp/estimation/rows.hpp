// The measurement functions h and their derivatives. The unknowns of a bus are (dv / v, dtheta),
// so that dV = V (dv / v + j dtheta) and every derivative is a product of phasors. With
// I = sum_k Y_k V_k and i the bus of the meter:
//
//     dS     = S (dv_i / v_i + j dtheta_i) + sum_k V_i conj(Y_k V_k) (dv_k / v_k - j dtheta_k)
//     dI / I = d|I| / |I| + j d arg I      = sum_k (Y_k V_k / I) (dv_k / v_k + j dtheta_k)
#pragma once

#include "core/buffer.hpp"
#include "core/complex.hpp"
#include "core/phasor.hpp"
#include "estimation/argument.hpp"
#include "estimation/kernels.hpp"
#include "sparse/cholesky.hpp"

namespace gridlane::GRIDLANE_ISA {

using estimation::Group;
using estimation::Layout;
using estimation::Quantity;
using estimation::Term;

// Below this a current has no direction, and its rows get no derivative.
inline constexpr double least_current = 1e-9;

template <class Real>
struct Voltage {
    Complex<Real> phasor;
    Real vm, va;
};

template <class Real>
inline Voltage<Real> polar(Real vm, Real va) {
    const Complex<Real> unit = unit_phasor(va);
    return {{vm * unit.re, vm * unit.im}, vm, va};
}

// How rows are treated away from the solution.
template <class Real>
struct Treatment {
    // Each im and ia pair is one phasor M, and its rows are made linear about M, not about I,
    // which is near zero at a flat start. An im or ia without its partner is left out.
    Mask<Real> about_reading{};
    // The same, but for faint currents only: |I| and arg I have no derivative at zero.
    bool faint_about_reading = false;
    // Residuals of pairs are linear about I: what fits a gain matrix that other snapshots share.
    bool about_state = false;
    // Leaves S out of dS: at a flat start, taps on short branches give huge false flows.
    bool without_flows = false;
};

// The rows at one state per lane. Values and weights have one more entry, of zero, for absent rows.
template <class Real>
struct RowsAt {
    const Layout& layout;
    const Voltage<Real>* voltage;
    const Real* value;
    const double* weight;
    Treatment<Real> treatment;

    // z - h of the two rows of a group.
    Pair<Real> residual(const Group& group) const {
        const Voltage<Real>& own = voltage[group.bus];
        const Real z0 = value[group.row[0]], z1 = value[group.row[1]];
        switch (group.quantity) {
            case Quantity::voltage:
                return {z0 - own.vm, principal_angle(z1 - own.va)};
            case Quantity::difference:
                return {Real{}, principal_angle(z1 - angle_difference(group))};
            case Quantity::power:
                return power_residual(group, current(group));
            default:
                return current_residual(group, current(group), reference(group, current(group)));
        }
    }

    // One block of H per term: the group's two rows by the two unknowns of the term's bus.
    GRIDLANE_INLINE void derivatives(const Group& group, Block<Real>* h) const {
        const Term* const term = layout.term + group.first_term;
        switch (group.quantity) {
            case Quantity::voltage:
                h[0] = {voltage[group.bus].vm, Real{}, Real{}, broadcast<Real>(1.0)};
                return;
            case Quantity::difference:
                for (int k = 0; k < group.terms; ++k)
                    h[k] = {Real{}, Real{}, Real{}, broadcast<Real>(term[k].g)};
                return;
            case Quantity::power:
                return power_derivatives(group, h);
            default:
                const Reference about = reference(group, current(group));
                for (int k = 0; k < group.terms; ++k) {
                    const Complex<Real> t = summand(term[k]) * about.reciprocal;
                    h[k] = {about.magnitude * t.re, -about.magnitude * t.im, t.im, t.re};
                }
        }
    }

    // gradient <- H^T W (z - h). The sum over terms is taken in the form A_k conj(V_k), so that a
    // term costs one complex product and H is never formed.
    // The unknowns are dV / F, with F the voltages of `frame`: the usual ones for the state itself.
    void gradient(const Voltage<Real>* frame, Pair<Real>* gradient) const {
        const int buses = layout.gain.size();
        for (int k = 0; k < buses; ++k) gradient[k] = Pair<Real>{};
        for (int g = 0; g < layout.groups; ++g) {
            const Group& group = visit(g, true);
            if (group.quantity == Quantity::power)
                pull_of_power(group, gradient);
            else if (group.quantity == Quantity::current)
                pull_of_current(group, gradient);
            else
                pull_of_voltage(group, gradient);
        }
        for (int k = 0; k < buses; ++k) {
            const Complex<Real> sum{gradient[k].first, gradient[k].second};
            const Complex<Real> turned = sum * conj(frame[k].phasor);
            gradient[k] = {turned.re, turned.im};
        }
    }

    Real objective() const {
        Real sum{};
        for (int g = 0; g < layout.groups; ++g) {
            const Group& group = visit(g, true);
            const Pair<Real> r = residual(group), u = weighted(group, r);
            sum += u.first * r.first + u.second * r.second;
        }
        return sum;
    }

    // Group g of a walk through all. Their rows lie scattered, so those to come are asked for now.
    GRIDLANE_INLINE const Group& visit(int g, bool needs_values) const {
        constexpr int groups_ahead = 12;
        if (width<Real> > 1 && g + groups_ahead < layout.groups) {
            const Group& coming = layout.group[g + groups_ahead];
            prefetch_item(weight + coming.row[0]);
            prefetch_item(voltage + coming.bus);
            if (needs_values)
                prefetch_item(value + coming.row[0]), prefetch_item(value + coming.row[1]);
        }
        return layout.group[g];
    }

    GRIDLANE_INLINE Complex<Real> current(const Group& group) const {
        const Term* const term = layout.term + group.first_term;
        Complex<Real> sum = summand(term[0]);
        for (int k = 1; k < group.terms; ++k) {
            const Complex<Real>& v = voltage[term[k].bus].phasor;
            sum = {sum.re + term[k].g * v.re - term[k].b * v.im,
                   sum.im + term[k].g * v.im + term[k].b * v.re};
        }
        return sum;
    }

  private:
    // The phasor R that a current's rows are made linear about; 1 / R is zero for rows left out.
    struct Reference {
        Complex<Real> reciprocal;
        Real magnitude;
        Mask<Real> is_reading;
    };

    Complex<Real> summand(const Term& term) const {
        const Complex<Real>& v = voltage[term.bus].phasor;
        return {term.g * v.re - term.b * v.im, term.g * v.im + term.b * v.re};
    }

    Pair<Real> weighted(const Group& group, const Pair<Real>& r) const {
        return {weight[group.row[0]] * r.first, weight[group.row[1]] * r.second};
    }

    bool paired(const Group& group) const {
        return weight[group.row[0]] > 0.0 && weight[group.row[1]] > 0.0;
    }

    Real angle_difference(const Group& group) const {
        const Term* const term = layout.term + group.first_term;
        return term[0].g * (voltage[term[0].bus].va - voltage[term[1].bus].va);
    }

    Pair<Real> power_residual(const Group& group, const Complex<Real>& i) const {
        const Complex<Real> s = voltage[group.bus].phasor * conj(i);
        return {value[group.row[0]] - s.re, value[group.row[1]] - s.im};
    }

    GRIDLANE_INLINE void power_derivatives(const Group& group, Block<Real>* h) const {
        const Term* const term = layout.term + group.first_term;
        const Complex<Real> v = voltage[group.bus].phasor;
        Real p{}, q{};
        int own = 0;
        for (int k = 0; k < group.terms; ++k) {
            const Complex<Real> t = v * conj(summand(term[k]));
            h[k] = {t.re, t.im, t.im, -t.re};
            p += t.re;
            q += t.im;
            own = term[k].bus == group.bus ? k : own;
        }
        if (!treatment.without_flows)
            h[own] = {h[own].a + p, h[own].b - q, h[own].c + q, h[own].d + p};
    }

    Reference reference(const Group& group, const Complex<Real>& i) const {
        const Real square = i.re * i.re + i.im * i.im;
        const Real scale = select(square > least_current * least_current, 1.0 / square, Real{});
        Reference about{{i.re * scale, -i.im * scale}, sqrt(square), treatment.about_reading};
        if (!any(about.is_reading) && !treatment.faint_about_reading) return about;

        const Real reading = value[group.row[0]];
        const double precision = weight[group.row[0]];
        const double sigma = precision > 0.0 ? 1.0 / sqrt(precision) : 0.0;
        if (treatment.faint_about_reading && precision > 0.0)
            about.is_reading = about.is_reading | (reading < estimation::faint_sigmas * sigma);
        const Real magnitude = max(reading, broadcast<Real>(sigma));
        const Real inverse = paired(group) ? 1.0 / magnitude : Real{};
        const Complex<Real> direction = unit_phasor(value[group.row[1]]);
        const Mask<Real> chosen = about.is_reading;
        return {{select(chosen, direction.re * inverse, about.reciprocal.re),
                 select(chosen, -direction.im * inverse, about.reciprocal.im)},
                select(chosen, magnitude, about.magnitude),
                chosen};
    }

    // Made linear about R, the residuals are |R| Re((M - I) / R) and Im((M - I) / R), not wrapped.
    Pair<Real> current_residual(const Group& group, const Complex<Real>& i,
                                const Reference& about) const {
        const Real z0 = value[group.row[0]], z1 = value[group.row[1]];
        const Mask<Real> linear =
            about.is_reading | (broadcast<Real>(treatment.about_state && paired(group)) > 0.0);
        Pair<Real> r{};
        if (!all(linear)) r = {z0 - about.magnitude, principal_angle(z1 - argument(i))};
        if (!any(linear)) return r;
        const Complex<Real> unit = unit_phasor(z1);
        const Complex<Real> gap{z0 * unit.re - i.re, z0 * unit.im - i.im};
        const Complex<Real> ratio = gap * about.reciprocal;
        return {select(linear, about.magnitude * ratio.re, r.first),
                select(linear, ratio.im, r.second)};
    }

    GRIDLANE_INLINE void spread(const Group& group, const Complex<Real>& pull,
                                Pair<Real>* sums) const {
        const Term* const term = layout.term + group.first_term;
        for (int k = 0; k < group.terms; ++k) {
            Pair<Real>& sum = sums[term[k].bus];
            sum = {sum.first + term[k].g * pull.re + term[k].b * pull.im,
                   sum.second + term[k].g * pull.im - term[k].b * pull.re};
        }
    }

    void pull_of_power(const Group& group, Pair<Real>* sums) const {
        const Complex<Real> i = current(group);
        const Pair<Real> r = weighted(group, power_residual(group, i));
        const Complex<Real> u{r.first, r.second};
        spread(group, conj(u) * voltage[group.bus].phasor, sums);
        if (treatment.without_flows) return;
        const Complex<Real> own = u * i;
        sums[group.bus] = {sums[group.bus].first + own.re, sums[group.bus].second + own.im};
    }

    void pull_of_current(const Group& group, Pair<Real>* sums) const {
        const Complex<Real> i = current(group);
        const Reference about = reference(group, i);
        const Pair<Real> r = weighted(group, current_residual(group, i, about));
        const Complex<Real> u{r.first * about.magnitude, r.second};
        spread(group, u * conj(about.reciprocal), sums);
    }

    // dv / v + j dtheta = dV / V, as for a current with a single term.
    void pull_of_voltage(const Group& group, Pair<Real>* sums) const {
        const Term* const term = layout.term + group.first_term;
        const Pair<Real> u = weighted(group, residual(group));
        for (int k = 0; k < group.terms; ++k) {
            const Voltage<Real>& v = voltage[term[k].bus];
            const Real inverse = 1.0 / v.vm;
            const Complex<Real> pull =
                Complex<Real>{u.first, term[k].g * u.second * inverse} * (v.phasor * inverse);
            sums[term[k].bus] = {sums[term[k].bus].first + pull.re,
                                 sums[term[k].bus].second + pull.im};
        }
    }
};

}  // namespace gridlane::GRIDLANE_ISA
