// The power flow equations have many roots. These tell one that no network can operate at.
#pragma once

#include "grid/grid.hpp"

namespace gridlane::grid {

// Arrays are in the file's order, with NaN at dead buses.
double lowest_magnitude(const Grid& grid, const double* vm);

// Whether more than 90 degrees lie across a branch, beyond its phase shift.
bool has_overturned_branch(const Grid& grid, const double* va_deg);

}  // namespace gridlane::grid
