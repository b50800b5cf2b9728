// The diagonal blocks of Z = inv(A) for the price of about two factorisations (Takahashi, Fagan
// and Chin). With A = (D + L)(I + U), and j and k running over row i of U, from the last row up:
//     Z_ij = -sum_k U_ik Z_kj      Z_ji = -(sum_k Z_jk L_ki) inv(D_i)
//     Z_ii = inv(D_i) - sum_k U_ik Z_ki
// Every Z_jk that these need lies within the pattern of the factors.
#pragma once

#include "sparse/block_lu.hpp"

namespace gridlane::GRIDLANE_ISA {

// Copies L so that L_ki has the position of U_ik.
template <class Real>
void lower_by_columns(const BlockLu<Real>& lu, Block<Real>* columns) {
    const sparse::Pattern& pattern = lu.pattern();
    Buffer<int> filled(pattern.size());
    for (int p = 0; p < pattern.lower.entries(); ++p) {
        const int column = pattern.lower.index[p];
        columns[pattern.upper.start[column] + filled[column]++] = lu.lower()[p];
    }
}

template <class Real>
void inverse_diagonal(const BlockLu<Real>& lu, Block<Real>* diagonal) {
    const sparse::Rows rows = lu.pattern().upper;
    const Block<Real>* const upper = lu.upper();
    Buffer<Block<Real>> lower(rows.entries()), above(rows.entries()), below(rows.entries());
    lower_by_columns(lu, lower.data());
    for (int i = rows.count - 1; i >= 0; --i) {
        const int end = rows.start[i + 1];
        for (int q = rows.start[i]; q < end; ++q) {
            const int k = rows.index[q];
            above[q] = minus_product(above[q], upper[q], diagonal[k]);
            below[q] = minus_product(below[q], diagonal[k], lower[q]);
            for (int r = q + 1, kj = rows.start[k]; r < end; ++r) {
                while (rows.index[kj] != rows.index[r]) ++kj;
                above[r] = minus_product(above[r], upper[q], above[kj]);
                above[q] = minus_product(above[q], upper[r], below[kj]);
                below[r] = minus_product(below[r], below[kj], lower[q]);
                below[q] = minus_product(below[q], above[kj], lower[r]);
            }
        }
        diagonal[i] = lu.inverted_pivots()[i];
        for (int q = rows.start[i]; q < end; ++q) {
            below[q] = below[q] * lu.inverted_pivots()[i];
            diagonal[i] = minus_product(diagonal[i], upper[q], below[q]);
        }
    }
}

}  // namespace gridlane::GRIDLANE_ISA
