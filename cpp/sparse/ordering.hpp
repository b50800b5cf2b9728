// A fill-reducing elimination order (Tinney and Walker's second scheme: minimum degree).
#pragma once

#include <vector>

#include "sparse/pattern.hpp"

namespace gridlane::sparse {

// The nodes in the order in which to eliminate them. `graph` is symmetric; its rows may be
// unsorted, and may hold repeats and the diagonal.
std::vector<int> minimum_degree_order(Rows graph);

}  // namespace gridlane::sparse
