// The series impedance of every conducting layer, before bundling and earthing.
#pragma once
#include <complex>
#include <vector>

#include "core/scipy.hpp"

namespace gridlane::lines {

struct Tube {
    double inner_radius, radius, resistivity, permeability;
    double insulation;  // ln(outer radius / inner radius) of what covers it
};

// Coaxial tubes from the centre outwards. An overhead conductor has one, uncovered.
struct Cable {
    double x, height, radius;  // the height of a buried one is its depth
    std::vector<Tube> tubes;
};

// z is (tubes, tubes) in Ω/m; `conductivity` is the earth's, and includes its permittivity.
void primitive_impedance(const Scipy& scipy, const std::vector<Cable>& cables, bool buried,
                         double frequency, std::complex<double> conductivity,
                         std::complex<double>* z);

}  // namespace gridlane::lines
