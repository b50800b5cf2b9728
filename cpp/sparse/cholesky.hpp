// A = L L^T for a positive definite matrix of 2x2 blocks, one matrix per lane, and the entries of
// its inverse on the pattern of L.
//
// The diagonal blocks are factored too, and never inverted whole: one precise meter beside a poor
// one makes them badly conditioned, and an explicit inverse would square that.
#pragma once

#include "core/buffer.hpp"
#include "core/lanes.hpp"
#include "sparse/block.hpp"
#include "sparse/pattern.hpp"

namespace gridlane::GRIDLANE_ISA {

template <class Real>
inline Block<Real> transposed(const Block<Real>& m) {
    return {m.a, m.c, m.b, m.d};
}

// The diagonal and the strict lower triangle, which is stored by columns as Pattern::upper.
template <class Real>
struct SymmetricBlocks {
    explicit SymmetricBlocks(const sparse::Pattern& pattern)
        : diagonal(pattern.size()), below(pattern.upper.entries()) {}

    Buffer<Block<Real>> diagonal, below;
};

template <class Real>
class Cholesky {
  public:
    explicit Cholesky(const sparse::Pattern& pattern)
        : pattern_(pattern), blocks_(pattern), column_(pattern.seats), next_(pattern.size()) {}

    // The storage that `factor` overwrites, cleared for A to be added up in it.
    SymmetricBlocks<Real>& cleared() {
        blocks_.diagonal.zero();
        blocks_.below.zero();
        return blocks_;
    }

    // Returns the least ratio of a pivot to its entry of A: the share of the digits that survived.
    // It is zero where A is not positive definite.
    Real factor() {
        Real least = broadcast<Real>(1.0);
        for (int j = 0; j < pattern_.size(); ++j) {
            const Block<Real> entry = blocks_.diagonal[j];
            const Block<Real> pivot = reduce_column(j);
            const Real first = 1.0 / sqrt(pivot.a), mixed = pivot.c * first;
            const Real rest = pivot.d - mixed * mixed, second = 1.0 / sqrt(rest);
            const Real shrinkage = max(entry.a * first * first, entry.d * second * second);
            least = select((pivot.a > 0.0) & (rest > 0.0), min(least, 1.0 / shrinkage), Real{});
            store_column(j, {first, Real{}, -mixed * first * second, second});
        }
        return least;
    }

    // x <- A^-1 x. Returns x^T A^-1 x. A factor of doubles can serve a vector of lanes.
    template <class Value>
    Value solve(Pair<Value>* x) const {
        const sparse::Rows columns = pattern_.upper;
        Value square{};
        for (int j = 0; j < columns.count; ++j) {
            const Block<Real>& r = blocks_.diagonal[j];
            const Pair<Value> y{r.a * x[j].first, r.c * x[j].first + r.d * x[j].second};
            x[j] = y;
            square += y.first * y.first + y.second * y.second;
            for (int q = columns.start[j]; q < columns.start[j + 1]; ++q)
                x[columns.index[q]] = minus_product(x[columns.index[q]], blocks_.below[q], y);
        }
        for (int j = columns.count - 1; j >= 0; --j) {
            Pair<Value> y = x[j];
            for (int q = columns.start[j + 1] - 1; q >= columns.start[j]; --q) {
                const Pair<Value> part = transposed(blocks_.below[q]) * x[columns.index[q]];
                y = {y.first - part.first, y.second - part.second};
            }
            const Block<Real>& r = blocks_.diagonal[j];
            x[j] = {r.a * y.first + r.c * y.second, r.d * y.second};
        }
        return square;
    }

    // Z = A^-1 by the recurrence of Takahashi, Fagan and Chin. With R the inverse of the diagonal
    // block of L, and i and k in the pattern of column j:
    //     Z_ij = -(sum_k Z_ik L_kj) R        Z_jj = R^T (R - sum_k L_kj^T Z_kj)
    void invert(SymmetricBlocks<Real>& z) const {
        const sparse::Rows columns = pattern_.upper;
        for (int j = columns.count - 1; j >= 0; --j) {
            subtract_products(j, z);
            const Block<Real>& r = blocks_.diagonal[j];
            Block<Real> rest = r;
            for (int q = columns.start[j]; q < columns.start[j + 1]; ++q) {
                z.below[q] = z.below[q] * r;
                rest = minus_product(rest, transposed(blocks_.below[q]), z.below[q]);
            }
            // Rounding leaves the block slightly unsymmetric, and the recurrence would amplify
            // that.
            const Block<Real> own = transposed(r) * rest;
            z.diagonal[j] = {own.a, own.c, own.c, own.d};
        }
    }

  private:
    // Column j of A less its products with the columns before it, left in the seats.
    Block<Real> reduce_column(int j) {
        const sparse::Rows rows = pattern_.lower, columns = pattern_.upper;
        const int* const seat = pattern_.upper_seat;
        const Block<Real>* const below = blocks_.below.data();
        Block<Real>* const column = column_.data();
        for (int q = columns.start[j]; q < columns.start[j + 1]; ++q) column[seat[q]] = below[q];
        Block<Real> pivot = blocks_.diagonal[j];
        for (int p = rows.start[j]; p < rows.start[j + 1]; ++p) {
            const int k = rows.index[p], at = next_[k]++, end = columns.start[k + 1];
            const Block<Real> multiplier = transposed(below[at]);
            pivot = minus_product(pivot, below[at], multiplier);
            for (int q = at + 1; q < end; ++q)
                column[seat[q]] = minus_product(column[seat[q]], below[q], multiplier);
        }
        return pivot;
    }

    // `r` is the inverse of the diagonal block of L, and lower triangular.
    void store_column(int j, const Block<Real>& r) {
        const sparse::Rows columns = pattern_.upper;
        blocks_.diagonal[j] = r;
        next_[j] = columns.start[j];
        for (int q = columns.start[j]; q < columns.start[j + 1]; ++q) {
            const Block<Real> m = column_[pattern_.upper_seat[q]];
            blocks_.below[q] = {m.a * r.a, m.a * r.c + m.b * r.d, m.c * r.a, m.c * r.c + m.d * r.d};
        }
    }

    // Column j of Z <- -sum_k Z_ik L_kj. The rows of a column form a clique, so each Z_ik exists.
    void subtract_products(int j, SymmetricBlocks<Real>& z) const {
        const sparse::Rows columns = pattern_.upper;
        const int end = columns.start[j + 1];
        for (int q = columns.start[j]; q < end; ++q) z.below[q] = Block<Real>{};
        for (int q = columns.start[j]; q < end; ++q) {
            const int k = columns.index[q];
            const Block<Real> l = blocks_.below[q];
            Block<Real> own = minus_product(z.below[q], z.diagonal[k], l);
            for (int p = q + 1, at = columns.start[k]; p < end; ++p, ++at) {
                while (columns.index[at] != columns.index[p]) ++at;
                const Block<Real> z_ik = z.below[at];
                z.below[p] = minus_product(z.below[p], z_ik, l);
                own = minus_product(own, transposed(z_ik), blocks_.below[p]);
            }
            z.below[q] = own;
        }
    }

    sparse::Pattern pattern_;
    SymmetricBlocks<Real> blocks_;
    Buffer<Block<Real>> column_;
    Buffer<int> next_;  // per finished column, its first entry whose row is still to come
};

}  // namespace gridlane::GRIDLANE_ISA
