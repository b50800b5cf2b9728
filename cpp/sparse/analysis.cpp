// The elimination tree and its row subtrees follow Liu, "The role of elimination trees in sparse
// factorization".
#include "sparse/analysis.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "sparse/ordering.hpp"

namespace gridlane::sparse {
namespace {

constexpr int none = -1;
// Some 40 times the factors of a 70,000-bus grid. Only a graph unlike any grid fills in so much.
constexpr std::size_t most_entries = 20'000'000;

std::vector<int> inverse_of(const std::vector<int>& order) {
    std::vector<int> position(order.size());
    for (std::size_t k = 0; k < order.size(); ++k) position[order[k]] = static_cast<int>(k);
    return position;
}

std::vector<int> elimination_tree(Rows graph, const std::vector<int>& order) {
    const std::vector<int> position = inverse_of(order);
    std::vector<int> parent(graph.count, none), ancestor(graph.count, none);
    for (int i = 0; i < graph.count; ++i) {
        for (int e = graph.start[order[i]]; e < graph.start[order[i] + 1]; ++e) {
            for (int k = position[graph.index[e]]; k != none && k < i;) {
                const int above = ancestor[k];
                ancestor[k] = i;
                if (above == none) parent[k] = i;
                k = above;
            }
        }
    }
    return parent;
}

// New numbers that make every subtree contiguous, so that a row finds the rows it needs in cache.
std::vector<int> postorder_numbers(const std::vector<int>& parent) {
    const int size = static_cast<int>(parent.size());
    std::vector<int> subtree(size, 1), number(size), free_below(size);
    for (int k = 0; k < size; ++k)
        if (parent[k] != none) subtree[parent[k]] += subtree[k];
    int free_for_roots = size;
    for (int k = size - 1; k >= 0; --k) {
        int& end = parent[k] == none ? free_for_roots : free_below[parent[k]];
        number[k] = free_below[k] = end - 1;
        end -= subtree[k];
    }
    return number;
}

RowStore transposed(Rows rows) {
    RowStore result{std::vector<int>(rows.count + 1, 0), std::vector<int>(rows.entries())};
    for (int e = 0; e < rows.entries(); ++e) ++result.start[rows.index[e] + 1];
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    std::vector<int> next = result.start;
    for (int i = 0; i < rows.count; ++i)
        for (int e = rows.start[i]; e < rows.start[i + 1]; ++e)
            result.index[next[rows.index[e]]++] = i;
    return result;
}

// Row i of L is the union of the tree paths from the entries of row i of the matrix up to i.
RowStore unsorted_lower(Rows graph, const Analysis& analysis, const std::vector<int>& parent) {
    RowStore lower;
    std::vector<int> seen_in(graph.count, none);
    for (int i = 0; i < graph.count; ++i) {
        const int node = analysis.order[i];
        for (int e = graph.start[node]; e < graph.start[node + 1]; ++e) {
            int k = analysis.position[graph.index[e]];
            for (; k < i && seen_in[k] != i; k = parent[k]) {
                seen_in[k] = i;
                lower.index.push_back(k);
            }
        }
        if (lower.index.size() > most_entries)
            throw std::length_error("its factors would have over 20 million blocks");
        lower.start.push_back(static_cast<int>(lower.index.size()));
    }
    return lower;
}

// A column takes a seat at the first row that holds it, and frees it after the last.
void assign_seats(Analysis& analysis) {
    const Rows lower = analysis.lower.rows(), upper = analysis.upper.rows();
    analysis.seat.assign(upper.count, none);
    std::vector<int> vacant;
    const auto take = [&](int column) {
        if (analysis.seat[column] != none) return;
        if (vacant.empty()) vacant.push_back(analysis.seats++);
        analysis.seat[column] = vacant.back();
        vacant.pop_back();
    };
    for (int i = 0; i < upper.count; ++i) {
        take(i);
        for (int q = upper.start[i]; q < upper.start[i + 1]; ++q) take(upper.index[q]);
        if (upper.start[i] == upper.start[i + 1]) vacant.push_back(analysis.seat[i]);
        for (int p = lower.start[i]; p < lower.start[i + 1]; ++p) {
            const int column = lower.index[p];
            if (upper.index[upper.start[column + 1] - 1] == i)
                vacant.push_back(analysis.seat[column]);
        }
    }
    analysis.upper_seat.resize(upper.entries());
    for (int q = 0; q < upper.entries(); ++q)
        analysis.upper_seat[q] = analysis.seat[upper.index[q]];
}

}  // namespace

RowStore group_by_row(int rows, const std::vector<int>& row) {
    RowStore result{std::vector<int>(rows + 1, 0), std::vector<int>(row.size())};
    for (const int r : row) ++result.start[r + 1];
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    std::vector<int> next = result.start;
    for (std::size_t k = 0; k < row.size(); ++k) result.index[next[row[k]]++] = static_cast<int>(k);
    return result;
}

Analysis::Analysis(Rows graph) : order(graph.count) {
    const std::vector<int> by_degree = minimum_degree_order(graph);
    const std::vector<int> tree = elimination_tree(graph, by_degree);
    const std::vector<int> number = postorder_numbers(tree);
    std::vector<int> parent(graph.count);
    for (int k = 0; k < graph.count; ++k) {
        order[number[k]] = by_degree[k];
        parent[number[k]] = tree[k] == none ? none : number[tree[k]];
    }
    position = inverse_of(order);
    upper = transposed(unsorted_lower(graph, *this, parent).rows());
    lower = transposed(upper.rows());
    assign_seats(*this);
}

}  // namespace gridlane::sparse
