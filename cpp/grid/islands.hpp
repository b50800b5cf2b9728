// Which buses hang together, and which of them holds each island's angle.
#pragma once

#include "grid/grid.hpp"

namespace gridlane::grid {

// Per bus: its island's first slack in the file, failing that its first generator bus, failing
// that none. A slack is always its own source. `open` flags branches that are out beyond those of
// the grid; `queue` has room for one int per bus.
void find_sources(const Grid& grid, const char* open, int* source, int* queue);

// Per bus: its source's angle, carried through the phase shifts of a spanning tree.
void flat_angles(const Grid& grid, double* angle);

// Per branch: whether opening it splits an island (Tarjan's bridges).
void find_bridges(const Grid& grid, bool* bridge);

}  // namespace gridlane::grid
