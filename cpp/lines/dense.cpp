#include "lines/dense.hpp"

#include <algorithm>
#include <cmath>

namespace gridlane::lines {
namespace {

// Without the library's rescue of infinities, which costs more than the product.
Number times(Number a, Number b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

void add_multiple(int count, Number factor, const Number* from, Number* to) {
    for (int j = 0; j < count; ++j) to[j] += times(factor, from[j]);
}

}  // namespace

double length(const Numbers& values) {
    double sum = 0;
    for (const Number value : values) sum += std::norm(value);
    return std::sqrt(sum);
}

Numbers product(int n, const Number* a, const Number* b) {
    Numbers c(n * n);
    for (int i = 0; i < n; ++i)
        for (int k = 0; k < n; ++k) add_multiple(n, a[i * n + k], b + k * n, &c[i * n]);
    return c;
}

bool solve(int n, Numbers matrix, int columns, Number* b) {
    Number* const a = matrix.data();
    for (int k = 0; k < n; ++k) {
        int best = k;
        for (int i = k + 1; i < n; ++i)
            if (std::norm(a[i * n + k]) > std::norm(a[best * n + k])) best = i;
        const double size = std::norm(a[best * n + k]);
        if (!std::isnormal(size)) return false;
        if (best != k) {
            std::swap_ranges(a + k * n, a + (k + 1) * n, a + best * n);
            std::swap_ranges(b + k * columns, b + (k + 1) * columns, b + best * columns);
        }
        const Number reciprocal = std::conj(a[k * n + k]) / size;
        for (int j = k; j < n; ++j) a[k * n + j] = times(a[k * n + j], reciprocal);
        for (int j = k * columns; j < (k + 1) * columns; ++j) b[j] = times(b[j], reciprocal);
        for (int i = k + 1; i < n; ++i) {
            const Number factor = -a[i * n + k];
            add_multiple(n - k, factor, a + k * n + k, a + i * n + k);
            add_multiple(columns, factor, b + k * columns, b + i * columns);
        }
    }
    for (int k = n - 1; k > 0; --k)
        for (int i = 0; i < k; ++i)
            add_multiple(columns, -a[i * n + k], b + k * columns, b + i * columns);
    return true;
}

void least_squares(int rows, int columns, Numbers a, Number* b) {
    for (int k = 0; k < columns; ++k) {
        Number* const top = &a[k * columns];
        for (int i = k + 1; i < rows; ++i) {  // Givens rotations
            Number* const row = &a[i * columns];
            if (row[k] == 0.0) continue;
            const double size = std::sqrt(std::norm(top[k]) + std::norm(row[k]));
            const Number c = top[k] / size, s = row[k] / size;
            const auto turn = [&](Number& x, Number& y) {
                const Number kept = x;
                x = times(std::conj(c), x) + times(std::conj(s), y);
                y = times(c, y) - times(s, kept);
            };
            for (int j = k; j < columns; ++j) turn(top[j], row[j]);
            turn(b[k], b[i]);
        }
    }
    for (int k = columns - 1; k >= 0; --k) {
        for (int j = k + 1; j < columns; ++j) b[k] -= times(a[k * columns + j], b[j]);
        b[k] /= a[k * columns + k];
    }
}

// The Hungarian method: each row in turn joins along the cheapest augmenting path.
std::vector<int> best_assignment(int n, const std::vector<double>& weight) {
    const int root = n;
    std::vector<int> row_of(n + 1, -1), reached_from(n + 1, root);
    std::vector<double> row_price(n), column_price(n + 1);
    for (int row = 0; row < n; ++row) {
        std::vector<double> slack(n + 1, HUGE_VAL);
        std::vector<char> visited(n + 1);
        int column = root;
        for (row_of[root] = row; row_of[column] >= 0;) {
            visited[column] = true;
            const int i = row_of[column], from = column;
            column = -1;
            for (int j = 0; j < n; ++j) {
                if (visited[j]) continue;
                const double cost = -weight[i * n + j] - row_price[i] - column_price[j];
                if (cost < slack[j]) slack[j] = cost, reached_from[j] = from;
                if (column < 0 || slack[j] < slack[column]) column = j;
            }
            const double least = slack[column];
            for (int j = 0; j <= n; ++j) {
                if (visited[j])
                    row_price[row_of[j]] += least, column_price[j] -= least;
                else
                    slack[j] -= least;
            }
        }
        for (; column != root; column = reached_from[column])
            row_of[column] = row_of[reached_from[column]];
    }
    row_of.pop_back();
    return row_of;
}

}  // namespace gridlane::lines
