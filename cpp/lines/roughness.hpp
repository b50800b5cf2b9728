// The root of the paper's cost: how far each mode lies from its own straight continuation.
#pragma once
#include <algorithm>
#include <cmath>

#include "lines/dense.hpp"

namespace gridlane::lines {

// At frequency k, which must have a neighbour on both sides. The longer of the two steps is scaled
// down to the shorter, so that on a grid even in log f this is the second difference.
inline double roughness(int n, const double* f, const Number* ti, std::size_t k) {
    const double behind = std::log(f[k] / f[k - 1]), ahead = std::log(f[k + 1] / f[k]);
    const double back = std::min(1.0, ahead / behind), forth = std::min(1.0, behind / ahead);
    const Number *now = ti + k * n * n, *before = now - n * n, *after = now + n * n;
    double worst = 0;
    for (int j = 0; j < n; ++j) {
        double sum = 0;
        for (int i = j; i < n * n; i += n)
            sum += std::norm(forth * (after[i] - now[i]) - back * (now[i] - before[i]));
        worst = std::max(worst, sum);
    }
    return std::sqrt(worst);
}

}  // namespace gridlane::lines
