// LU factors of a matrix of 2x2 blocks, one matrix per lane, in a fixed order:
//     A = (D + L)(I + U),  with D block diagonal, and L and U strictly triangular.
// Nothing is pivoted beyond inverting the blocks of D, so whoever uses a solution must check it.
#pragma once

#include "core/buffer.hpp"
#include "sparse/block.hpp"
#include "sparse/pattern.hpp"

namespace gridlane::GRIDLANE_ISA {

// Eliminates a matrix as its rows are produced, and keeps only U. With the right-hand sides known
// beforehand neither A nor L is ever stored, which more than halves the traffic to memory.
template <class Real>
class RowElimination {
  public:
    explicit RowElimination(const sparse::Pattern& pattern)
        : pattern_(pattern), row_(pattern.seats), upper_(pattern.upper.entries()) {}

    // The next row of A, indexed by seat. It is all zero until the caller fills it.
    Block<Real>* row() { return row_.data(); }

    // Eliminates row i, shows `on_lower(k, block)` each block of L in it, and returns inv(D_i).
    template <class OnLower>
    Block<Real> eliminate(int i, OnLower on_lower) {
        const sparse::Pattern pattern = pattern_;
        Block<Real>* const row = row_.data();
        Block<Real>* const upper = upper_.data();
        for (int p = pattern.lower.start[i], end = pattern.lower.start[i + 1]; p < end; ++p) {
            const int k = pattern.lower.index[p];
            const Block<Real> lower = take(row[pattern.seat[k]]);
            for (int q = pattern.upper.start[k], last = pattern.upper.start[k + 1]; q < last; ++q) {
                Block<Real>& target = row[pattern.upper_seat[q]];
                target = minus_product(target, lower, upper[q]);
            }
            on_lower(k, lower);
        }
        const Block<Real> pivot = take(row[pattern.seat[i]]);
        const Real det = determinant(pivot);
        const Block<Real> inverted = inverse(pivot, det);
        sign_ = select(det < 0.0, -sign_, sign_);
        smallest_ = select(abs(det) < smallest_, abs(det), smallest_);
        for (int q = pattern.upper.start[i], end = pattern.upper.start[i + 1]; q < end; ++q)
            upper[q] = inverted * take(row[pattern.upper_seat[q]]);
        return inverted;
    }

    // Eliminates row i of A together with row i of N right-hand sides, into x[N * i] onwards.
    template <int N>
    void eliminate(int i, const Pair<Real>* rhs, Pair<Real>* x) {
        Pair<Real> rest[N];
        for (int r = 0; r < N; ++r) rest[r] = rhs[r];
        const Block<Real> inverted = eliminate(i, [&](int k, const Block<Real>& lower) {
            for (int r = 0; r < N; ++r) rest[r] = minus_product(rest[r], lower, x[N * k + r]);
        });
        for (int r = 0; r < N; ++r) x[N * i + r] = inverted * rest[r];
    }

    // Solves (I + U) x = x for N interleaved vectors.
    template <int N, class Value>
    void back_substitute(Pair<Value>* x) const {
        const sparse::Rows rows = pattern_.upper;
        const Block<Real>* const upper = upper_.data();
        for (int i = rows.count - 1; i >= 0; --i) {
            Pair<Value> rest[N];
            for (int r = 0; r < N; ++r) rest[r] = x[N * i + r];
            for (int q = rows.start[i], end = rows.start[i + 1]; q < end; ++q)
                for (int r = 0; r < N; ++r)
                    rest[r] = minus_product(rest[r], upper[q], x[N * rows.index[q] + r]);
            for (int r = 0; r < N; ++r) x[N * i + r] = rest[r];
        }
    }

    void begin_matrix() { sign_ = smallest_ = broadcast<Real>(1.0); }
    Real determinant_sign() const { return sign_; }
    Real smallest_pivot() const { return smallest_; }  // the least |det D_i|, or 1
    const Block<Real>* upper() const { return upper_.data(); }
    const sparse::Pattern& pattern() const { return pattern_; }

  private:
    static Block<Real> take(Block<Real>& seat) {
        const Block<Real> block = seat;
        seat = Block<Real>{};
        return block;
    }

    sparse::Pattern pattern_;
    Buffer<Block<Real>> row_, upper_;
    Real sign_{}, smallest_{};
};

// Keeps all the factors, for right-hand sides that come later. Rows are given in rising order.
template <class Real>
class BlockLu {
  public:
    explicit BlockLu(const sparse::Pattern& pattern)
        : rows_(pattern), lower_(pattern.lower.entries()), inverted_(pattern.size()) {}

    Block<Real>* row() { return rows_.row(); }

    void eliminate(int i) {
        if (i == 0) rows_.begin_matrix();
        Block<Real>* next = lower_.data() + pattern().lower.start[i];
        inverted_[i] = rows_.eliminate(i, [&](int, const Block<Real>& lower) { *next++ = lower; });
    }

    const sparse::Pattern& pattern() const { return rows_.pattern(); }
    const Block<Real>* lower() const { return lower_.data(); }
    const Block<Real>* upper() const { return rows_.upper(); }
    const Block<Real>* inverted_pivots() const { return inverted_.data(); }

  private:
    RowElimination<Real> rows_;
    Buffer<Block<Real>> lower_, inverted_;
};

}  // namespace gridlane::GRIDLANE_ISA
