// QR by modified Gram-Schmidt, with the lanes running down the columns. Its R is as accurate as
// Householder's (Björck and Paige), and every pass covers whole, aligned columns.
#pragma once
#include "core/buffer.hpp"
#include "transients/basis.hpp"

namespace gridlane::GRIDLANE_ISA {

class Columns {
  public:
    Columns(std::size_t vectors, int count) : vectors(vectors), data_(vectors * count) {}
    Lanes* operator[](int column) { return data_.data() + column * vectors; }
    const Lanes* operator[](int column) const { return data_.data() + column * vectors; }
    void add(int column, std::size_t row, double value) {
        Lanes& target = (*this)[column][row / width<Lanes>];
        const int index = static_cast<int>(row % width<Lanes>);
        set_lane(target, index, lane(target, index) + value);
    }

    const std::size_t vectors;  // per column

  private:
    Buffer<Lanes> data_;
};

inline double squared_length(const Lanes* column, std::size_t vectors) {
    Lanes sum{};
    for (std::size_t v = 0; v < vectors; ++v) sum += column[v] * column[v];
    return lane_sum(sum);
}

// Takes the unit columns q[first … last) out of `Block` adjacent columns, one after another. Each
// pass subtracts one and finds the product with the next. The share of q[j] in column c goes to
// shares[c·stride + j].
template <int Block>
void project_block(const Columns& q, int first, int last, Lanes* columns, double* shares,
                   int stride) {
    if (first == last) return;
    const std::size_t vectors = q.vectors;
    Lanes product[Block];
    clear(product);
    for (std::size_t v = 0; v < vectors; ++v)
        for (int c = 0; c < Block; ++c) product[c] += q[first][v] * columns[c * vectors + v];
    for (int j = first; j < last; ++j) {
        Lanes share[Block];
        for (int c = 0; c < Block; ++c) {
            share[c] = broadcast<Lanes>(shares[c * stride + j] = lane_sum(product[c]));
            product[c] = Lanes{};
        }
        const Lanes *const current = q[j], *const next = q[j + 1 < last ? j + 1 : j];
        for (std::size_t v = 0; v < vectors; ++v) {
            const Lanes taken = current[v], coming = next[v];
            for (int c = 0; c < Block; ++c) {
                const Lanes rest = columns[c * vectors + v] - share[c] * taken;
                columns[c * vectors + v] = rest;
                product[c] += coming * rest;
            }
        }
    }
}

// Enough independent sums to hide the latency of a multiply-add, within the registers.
constexpr int block_columns = width<Lanes> == 8 ? 7 : 4;

template <int Block = block_columns>
void project(const Columns& q, int first, int last, Lanes* columns, int count, double* shares,
             int stride) {
    for (; count >= Block; count -= Block, columns += Block * q.vectors, shares += Block * stride)
        project_block<Block>(q, first, last, columns, shares, stride);
    if constexpr (Block > 1) project<Block - 1>(q, first, last, columns, count, shares, stride);
}

// A column that keeps less of its length than this holds only rounding.
constexpr double dependent_column = 1e-14;

// Turns the first `count` columns into Q, and fills the upper triangle of the column-major R.
// A dependent column becomes zero, as does its diagonal entry.
inline void orthonormalise(Columns& a, int count, double* r) {
    for (int first = 0; first < count; first += block_columns) {
        const int last = first + block_columns < count ? first + block_columns : count;
        project(a, 0, first, a[first], last - first, r + first * count, count);
        for (int j = first; j < last; ++j) {
            double* const above = r + j * count;
            const double kept = squared_length(a[j], a.vectors);
            double lost = 0.0;
            for (int i = 0; i < j; ++i) lost += above[i] * above[i];
            above[j] = kept > dependent_column * dependent_column * lost ? sqrt(kept) : 0.0;
            const double scale = above[j] > 0.0 ? 1.0 / above[j] : 0.0;
            for (std::size_t v = 0; v < a.vectors; ++v) a[j][v] *= scale;
            project(a, j, j + 1, a[j + 1], last - j - 1, above + count, count);
        }
    }
}

// x ← R⁻¹x, with zero for each dependent column.
inline void back_substitute(const double* r, int count, double* x) {
    for (int j = count - 1; j >= 0; --j) {
        const double* const column = r + j * count;
        x[j] = column[j] > 0.0 ? x[j] / column[j] : 0.0;
        for (int i = 0; i < j; ++i) x[i] -= column[i] * x[j];
    }
}

// x ← R⁻ᵀx
inline void forward_substitute(const double* r, int count, double* x) {
    for (int j = 0; j < count; ++j) {
        const double* const column = r + j * count;
        for (int i = 0; i < j; ++i) x[j] -= column[i] * x[i];
        x[j] = column[j] > 0.0 ? x[j] / column[j] : 0.0;
    }
}

}  // namespace gridlane::GRIDLANE_ISA
