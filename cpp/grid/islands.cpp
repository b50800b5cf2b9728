#include "grid/islands.hpp"

#include <algorithm>
#include <queue>
#include <utility>
#include <vector>

namespace gridlane::grid {
namespace {

int far_bus(const Grid& grid, int end) {
    const Branch& branch = grid.branches[end / 2];
    return end % 2 ? branch.from : branch.to;
}

}  // namespace

void find_sources(const Grid& grid, const char* open, int* source, int* queue) {
    std::fill_n(source, grid.size(), none);
    const sparse::Rows ends = grid.branch_ends;
    for (const BusKind kind : {BusKind::slack, BusKind::generator}) {
        for (int in_file = 0; in_file < grid.size(); ++in_file) {
            const int root = grid.position[in_file];
            if (grid.buses[root].kind != kind || source[root] != none) continue;
            source[root] = queue[0] = root;
            for (int head = 0, tail = 1; head < tail; ++head) {
                for (int e = ends.start[queue[head]]; e < ends.start[queue[head] + 1]; ++e) {
                    const int end = ends.index[e], bus = far_bus(grid, end);
                    if (source[bus] != none || (open && open[end / 2])) continue;
                    source[bus] = grid.buses[bus].kind == BusKind::slack ? bus : root;
                    queue[tail++] = bus;
                }
            }
        }
    }
}

// Prim's tree of the strongest branches. Where the shifts around a loop do not cancel, the rest
// then falls across its weakest branch, and drives the least current.
void flat_angles(const Grid& grid, double* angle) {
    std::vector<char> reached(grid.size(), false);
    std::priority_queue<std::pair<double, int>> frontier;  // admittance, and the near end
    const auto reach = [&](int bus) {
        reached[bus] = true;
        for (int e = grid.branch_ends.start[bus]; e < grid.branch_ends.start[bus + 1]; ++e) {
            const int end = grid.branch_ends.index[e];
            const Admittance y = grid.branches[end / 2].ft;
            if (!reached[far_bus(grid, end)]) frontier.emplace(y.g * y.g + y.b * y.b, end);
        }
    };
    for (int i = 0; i < grid.size(); ++i) {
        angle[i] = grid.buses[i].angle;
        if (grid.buses[i].source == i) reach(i);
    }
    while (!frontier.empty()) {
        const int end = frontier.top().second, bus = far_bus(grid, end);
        frontier.pop();
        if (reached[bus]) continue;
        const Branch& branch = grid.branches[end / 2];
        angle[bus] = end % 2 ? angle[branch.to] + branch.shift : angle[branch.from] - branch.shift;
        reach(bus);
    }
}

void find_bridges(const Grid& grid, bool* bridge) {
    struct Visit {
        int bus, arrival, next_end;
    };
    std::fill_n(bridge, grid.branch_count, false);
    const sparse::Rows ends = grid.branch_ends;
    // When each bus was first seen, and the earliest bus that its subtree has a branch to.
    std::vector<int> seen(grid.size(), none), earliest(grid.size());
    std::vector<Visit> path;
    int clock = 0;
    const auto enter = [&](int bus, int arrival) {
        seen[bus] = earliest[bus] = clock++;
        path.push_back({bus, arrival, ends.start[bus]});
    };
    for (int root = 0; root < grid.size(); ++root) {
        if (seen[root] == none && grid.buses[root].source != none) enter(root, none);
        while (!path.empty()) {
            const Visit visit = path.back();
            if (visit.next_end < ends.start[visit.bus + 1]) {
                const int end = ends.index[path.back().next_end++], bus = far_bus(grid, end);
                if (seen[bus] == none)
                    enter(bus, end / 2);
                else if (end / 2 != visit.arrival)
                    earliest[visit.bus] = std::min(earliest[visit.bus], seen[bus]);
                continue;
            }
            path.pop_back();
            if (path.empty()) break;
            const int parent = path.back().bus;
            bridge[visit.arrival] = earliest[visit.bus] > seen[parent];
            earliest[parent] = std::min(earliest[parent], earliest[visit.bus]);
        }
    }
}

}  // namespace gridlane::grid
