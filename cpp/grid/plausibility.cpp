#include "grid/plausibility.hpp"

#include <cmath>

namespace gridlane::grid {

double lowest_magnitude(const Grid& grid, const double* vm) {
    double lowest = HUGE_VAL;
    for (int i = 0; i < grid.size(); ++i) lowest = vm[i] < lowest ? vm[i] : lowest;
    return lowest;
}

bool has_overturned_branch(const Grid& grid, const double* va_deg) {
    constexpr double right_angle = 1.5707963267948966;
    for (int k = 0; k < grid.branch_count; ++k) {
        const Branch& branch = grid.branches[k];
        if (branch.from == none) continue;
        const double degrees = va_deg[grid.order[branch.from]] - va_deg[grid.order[branch.to]];
        const double across = degrees * (right_angle / 90.0) - branch.shift;
        if (std::abs(across) > right_angle && std::cos(across) < 0.0) return true;
    }
    return false;
}

}  // namespace gridlane::grid
