// Schelkunoff's impedances of a tube, assembled after Ametani, with the earth return of earth.hpp.
#include "lines/impedance.hpp"

#include <cmath>
#include <map>
#include <utility>

#include "lines/dense.hpp"
#include "lines/kernels.hpp"

namespace gridlane::lines {
namespace {

constexpr double mu0 = 4e-7 * pi;

// Beyond this Hankel's series is exact to rounding, while SciPy gives up near 1e9.
constexpr double asymptotic_from = 40;

Number hankel_series(int order, Number z) {
    Number term = 1, sum = 1;
    for (int k = 1; k <= 18; ++k)
        sum += term *= double(4 * order * order - (2 * k - 1) * (2 * k - 1)) / (8.0 * k * z);
    return sum;
}

// exp(−z)·I(z), for arg z = π/4
Number scaled_i(const Scipy& scipy, int order, Number z) {
    if (std::abs(z) > asymptotic_from) return hankel_series(order, -z) / std::sqrt(2 * pi * z);
    Number value;
    scipy.ive(order, pairs(&z), pairs(&value));
    return value * std::polar(1.0, -z.imag());
}

// exp(z)·K(z)
Number scaled_k(const Scipy& scipy, int order, Number z) {
    if (std::abs(z) > asymptotic_from) return hankel_series(order, z) * std::sqrt(pi / (2.0 * z));
    Number value;
    scipy.kve(order, pairs(&z), pairs(&value));
    return value;
}

struct Surfaces {
    Number outer, inner, transfer;
};

Surfaces internal_impedance(const Scipy& scipy, const Tube& tube, double omega) {
    const double a = tube.inner_radius, b = tube.radius, rho = tube.resistivity;
    const Number m = std::sqrt(Number(0, omega * mu0 * tube.permeability / rho));
    const Number i0b = scaled_i(scipy, 0, m * b), i1b = scaled_i(scipy, 1, m * b);
    if (a == 0) return {rho * m / (2 * pi * b) * i0b / i1b, 0, 0};

    const Number i0a = scaled_i(scipy, 0, m * a), i1a = scaled_i(scipy, 1, m * a);
    const Number k0a = scaled_k(scipy, 0, m * a), k1a = scaled_k(scipy, 1, m * a);
    const Number k0b = scaled_k(scipy, 0, m * b), k1b = scaled_k(scipy, 1, m * b);
    const Number through = std::exp(-m * (b - a)), back = through * through;
    const Number d = i1b * k1a - back * i1a * k1b;
    return {rho * m / (2 * pi * b * d) * (i0b * k1a + back * k0b * i1a),
            rho * m / (2 * pi * a * d) * (k0a * i1b + back * i0a * k1b),
            rho * through / (2 * pi * a * b * d)};
}

// The earth return between two cables, over jωμ₀/2π.
class Earth {
  public:
    Earth(const Scipy& scipy, bool buried, Number gamma)
        : scipy_(scipy), buried_(buried), gamma_(gamma) {}

    Number between(const Cable& one, const Cable& other) {
        const bool itself = &one == &other;
        const double h = one.height + other.height;
        const double x = itself && buried_ ? one.radius : std::abs(one.x - other.x);
        const double near = itself ? one.radius : std::hypot(x, one.height - other.height);
        const double image = std::hypot(h, x);
        return (buried_ ? k0(near) - k0(image) : std::log(image / near)) + 2.0 * integral(h, x);
    }

  private:
    Number k0(double distance) const {
        return scaled_k(scipy_, 0, gamma_ * distance) * std::exp(-gamma_ * distance);
    }

    Number integral(double h, double x) {
        const auto [entry, is_new] = known_.try_emplace({h, x});
        if (is_new)
            line_kernels().earth_integral(buried_, pairs(&gamma_), h, x, pairs(&entry->second));
        return entry->second;
    }

    const Scipy& scipy_;
    bool buried_;
    Number gamma_;
    std::map<std::pair<double, double>, Number> known_;
};

// Adds a cable's own block at z, whose rows are `stride` apart.
void add_coaxial(const Scipy& scipy, const Cable& cable, double omega, Number* z, int stride) {
    Number outside = 0;  // of the loops beyond the present tube
    for (int u = static_cast<int>(cable.tubes.size()) - 1; u >= 0; --u) {
        const Tube& tube = cable.tubes[u];
        const Surfaces own = internal_impedance(scipy, tube, omega);
        outside += own.outer + Number(0, omega * mu0 / (2 * pi) * tube.insulation);
        z[u * stride + u] += outside;
        for (int i = 0; i < u; ++i) {
            z[u * stride + i] += outside - own.transfer;
            z[i * stride + u] += outside - own.transfer;
        }
        outside += own.inner - 2.0 * own.transfer;
    }
}

}  // namespace

void primitive_impedance(const Scipy& scipy, const std::vector<Cable>& cables, bool buried,
                         double frequency, Number conductivity, Number* z) {
    const double omega = 2 * pi * frequency;
    std::vector<int> start{0};
    for (const Cable& cable : cables) start.push_back(start.back() + int(cable.tubes.size()));
    const int size = start.back();

    Earth earth(scipy, buried, std::sqrt(Number(0, omega * mu0) * conductivity));
    for (std::size_t a = 0; a < cables.size(); ++a) {
        for (std::size_t b = 0; b <= a; ++b) {
            const Number mutual =
                Number(0, omega * mu0 / (2 * pi)) * earth.between(cables[a], cables[b]);
            for (int i = start[a]; i < start[a + 1]; ++i)
                for (int k = start[b]; k < start[b + 1]; ++k)
                    z[i * size + k] = z[k * size + i] = mutual;
        }
        add_coaxial(scipy, cables[a], omega, z + start[a] * (size + 1), size);
    }
}

}  // namespace gridlane::lines
