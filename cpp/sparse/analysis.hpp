// Symbolic analysis: the elimination order of a symmetric pattern, and the pattern of its factors.
#pragma once

#include <vector>

#include "sparse/pattern.hpp"

namespace gridlane::sparse {

// Owns the arrays behind a `Rows`.
struct RowStore {
    std::vector<int> start{0};
    std::vector<int> index;

    Rows rows() const { return {static_cast<int>(start.size()) - 1, start.data(), index.data()}; }
};

// Row r of the result lists, in rising order, the k for which row[k] == r.
RowStore group_by_row(int rows, const std::vector<int>& row);

struct Analysis {
    // `graph` is symmetric; its rows may be unsorted, and may hold repeats and the diagonal.
    explicit Analysis(Rows graph);

    Pattern pattern() const {
        return {lower.rows(), upper.rows(), seats, seat.data(), upper_seat.data()};
    }

    std::vector<int> order;     // the node that is eliminated k-th: minimum degree, in postorder
    std::vector<int> position;  // the inverse of `order`
    RowStore lower, upper;      // see `Pattern`
    int seats = 0;
    std::vector<int> seat, upper_seat;
};

}  // namespace gridlane::sparse
