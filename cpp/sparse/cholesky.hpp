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

// y <- y - m n. A single problem has no lanes to fill, so it takes a row of the block at a time.
template <class Entry, class Real>
GRIDLANE_INLINE void subtract_product(Block<Real>& y, const Block<Entry>& m, const Block<Real>& n) {
    using Row = LanesOf<2>;
    if constexpr (width<Real> == 1 && width<Row> == 2) {
        const Row upper{n.a, n.b}, lower{n.c, n.d};
        Row rows[2];
        std::memcpy(&rows[0], &y.a, sizeof(Row));
        std::memcpy(&rows[1], &y.c, sizeof(Row));
        rows[0] = rows[0] - m.a * upper - m.b * lower;
        rows[1] = rows[1] - m.c * upper - m.d * lower;
        std::memcpy(&y.a, &rows[0], sizeof(Row));
        std::memcpy(&y.c, &rows[1], sizeof(Row));
    } else {
        y = {y.a - m.a * n.a - m.b * n.c, y.b - m.a * n.b - m.b * n.d, y.c - m.c * n.a - m.d * n.c,
             y.d - m.c * n.b - m.d * n.d};
    }
}

// Asks for the item `ahead` places from `item`, which need not exist. In lanes, the factor of a
// large network outgrows the cache, and short columns defeat the processor's own guesses.
template <class Item>
GRIDLANE_INLINE void prefetch_item([[maybe_unused]] const Item* item,
                                   [[maybe_unused]] int ahead = 0) {
#if defined(__GNUC__)
    constexpr std::intptr_t size = sizeof(Item), cache_line = 64;
    const std::intptr_t address = reinterpret_cast<std::intptr_t>(item) + ahead * size;
    for (std::intptr_t offset = 0; offset < size; offset += cache_line)
        __builtin_prefetch(reinterpret_cast<const void*>(address + offset), 0, 2);
#endif
}

// column[seat[q]] -= below[q] n, for q from `first` to `end`: the inner loop of the factorisation.
template <class Real>
GRIDLANE_INLINE void update_column(Block<Real>* column, const int* seat, const Block<Real>* below,
                                   int first, int end, const Block<Real>& n) {
    if constexpr (width<Real> == 1 && width<Lanes> >= 4) {
        using Whole = LanesOf<4 * width<Real>>;
        const Whole upper{n.a, n.b, n.a, n.b}, lower{n.c, n.d, n.c, n.d};
        for (int q = first; q < end; ++q) {
            const Whole m = load<Whole>(&below[q].a);
            const Whole left{m[0], m[0], m[2], m[2]}, right{m[1], m[1], m[3], m[3]};
            double* const y = &column[seat[q]].a;
            store(y, load<Whole>(y) - left * upper - right * lower);
        }
    } else {
        for (int q = first; q < end; ++q) subtract_product(column[seat[q]], below[q], n);
    }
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

    // Column j of A, from its diagonal down, for entries to be added to. It starts as zeros.
    GRIDLANE_INLINE SymmetricBlocks<Real>& with_column(int j) {
        if (next_[j] == untouched) {
            const sparse::Rows columns = pattern_.upper;
            next_[j] = columns.start[j];
            blocks_.diagonal[j] = Block<Real>{};
            for (int q = columns.start[j]; q < columns.start[j + 1]; ++q)
                blocks_.below[q] = Block<Real>{};
        }
        return blocks_;
    }

    // Calls assemble(j), which must complete column j of A and may add to later ones, and factors
    // that column while it is in cache. If there is an `x`, it gets the first half of `solve`.
    //
    // Returns the least ratio of a pivot to its entry of A: the share of the digits that survived.
    // It is zero where A is not positive definite.
    template <class Assemble>
    Real factor(const Assemble& assemble, Pair<Real>* x = nullptr) {
        for (int& next : next_) next = untouched;
        Real shrinkage = broadcast<Real>(1.0);
        Mask<Real> definite = shrinkage > 0.0;
        for (int j = 0; j < pattern_.size(); ++j) {
            assemble(j);
            const Block<Real> entry = with_column(j).diagonal[j];
            const Block<Real> pivot = reduce_column(j);
            const Real first = 1.0 / sqrt(pivot.a), mixed = pivot.c * first;
            const Real rest = pivot.d - mixed * mixed, second = 1.0 / sqrt(rest);
            shrinkage = max(shrinkage, max(entry.a * first * first, entry.d * second * second));
            definite = definite & (pivot.a > 0.0) & (rest > 0.0);
            store_column(j, {first, Real{}, -mixed * first * second, second});
            if (x) substitute_forward(j, x);
        }
        return select(definite, 1.0 / shrinkage, Real{});
    }

    // x <- A^-1 x. Returns x^T A^-1 x. A factor of doubles can serve a vector of lanes.
    template <class Value>
    Value solve(Pair<Value>* x) const {
        for (int j = 0; j < pattern_.size(); ++j) substitute_forward(j, x);
        return finish_solve(x);
    }

    template <class Value>
    Value finish_solve(Pair<Value>* x) const {
        const sparse::Rows columns = pattern_.upper;
        Value square{};
        for (int j = columns.count - 1; j >= 0; --j) {
            ask_for(&blocks_.diagonal[j], -columns_ahead);
            Pair<Value> y = x[j];
            square += y.first * y.first + y.second * y.second;
            for (int q = columns.start[j + 1] - 1; q >= columns.start[j]; --q) {
                ask_for(&blocks_.below[q], -blocks_ahead);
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
    static constexpr int untouched = -1;
    static constexpr int blocks_ahead = 32, columns_ahead = 4;

    GRIDLANE_INLINE static void ask_for(const Block<Real>* block, int ahead) {
        if constexpr (width<Real> > 1) prefetch_item(block, ahead);
    }

    template <class Value>
    GRIDLANE_INLINE void substitute_forward(int j, Pair<Value>* x) const {
        const sparse::Rows columns = pattern_.upper;
        const Block<Real>& r = blocks_.diagonal[j];
        const Pair<Value> y{r.a * x[j].first, r.c * x[j].first + r.d * x[j].second};
        x[j] = y;
        ask_for(&r, columns_ahead);
        for (int q = columns.start[j]; q < columns.start[j + 1]; ++q) {
            ask_for(&blocks_.below[q], blocks_ahead);
            x[columns.index[q]] = minus_product(x[columns.index[q]], blocks_.below[q], y);
        }
    }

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
            if (width<Real> > 1 && p + 2 < rows.start[j + 1]) {
                ask_for(below + next_[rows.index[p + 2]], 0);
                ask_for(below + next_[rows.index[p + 2]], 1);
            }
            const Block<Real> multiplier = transposed(below[at]);
            subtract_product(pivot, below[at], multiplier);
            update_column(column, seat, below, at + 1, end, multiplier);
        }
        return pivot;
    }

    // `r` is the inverse of the diagonal block of L, and lower triangular.
    void store_column(int j, const Block<Real>& r) {
        const sparse::Rows columns = pattern_.upper;
        blocks_.diagonal[j] = r;
        for (int q = columns.start[j]; q < columns.start[j + 1]; ++q) {
            ask_for(&blocks_.below[q], blocks_ahead);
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
                subtract_product(z.below[p], z_ik, l);
                subtract_product(own, transposed(z_ik), blocks_.below[p]);
            }
            z.below[q] = own;
        }
    }

    sparse::Pattern pattern_;
    SymmetricBlocks<Real> blocks_;
    Buffer<Block<Real>> column_;
    Buffer<int> next_;  // per column, its first entry whose row is still to come
};

}  // namespace gridlane::GRIDLANE_ISA
