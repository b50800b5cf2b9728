// The structure of a sparse factorisation, as plain views that every instruction set can read.
#pragma once

namespace gridlane::sparse {

// Compressed rows: row i holds index[start[i]] up to, but not including, index[start[i + 1]].
struct Rows {
    int count;
    const int* start;
    const int* index;

    int entries() const { return start[count]; }
};

// The factors L and U of a matrix whose pattern is symmetric, numbered in elimination order.
// Row i of `upper` is also column i of L. Indices rise within a row, and leave out the diagonal.
struct Pattern {
    Rows lower;
    Rows upper;
    // While a row is eliminated, its block of column j sits at seat[j] of a short work row.
    // Columns that never meet share a seat, which keeps that row in the first-level cache.
    int seats;
    const int* seat;
    const int* upper_seat;  // seat[upper.index[q]], looked up once

    int size() const { return upper.count; }
};

}  // namespace gridlane::sparse
