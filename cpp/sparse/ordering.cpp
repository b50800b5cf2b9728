#include "sparse/ordering.hpp"

#include <algorithm>
#include <cmath>

namespace gridlane::sparse {
namespace {

constexpr int none = -1;

// Nodes by degree, in doubly linked lists.
class DegreeQueue {
  public:
    explicit DegreeQueue(int size)
        : head_(size + 1, none), next_(size), previous_(size), degree_(size) {}

    void insert(int node, int degree) {
        degree_[node] = degree;
        previous_[node] = none;
        next_[node] = head_[degree];
        if (head_[degree] != none) previous_[head_[degree]] = node;
        head_[degree] = node;
        lowest_ = std::min(lowest_, degree);
    }

    void remove(int node) {
        (previous_[node] == none ? head_[degree_[node]] : next_[previous_[node]]) = next_[node];
        if (next_[node] != none) previous_[next_[node]] = previous_[node];
    }

    int pop() {
        while (head_[lowest_] == none) ++lowest_;
        const int node = head_[lowest_];
        remove(node);
        return node;
    }

  private:
    std::vector<int> head_, next_, previous_, degree_;
    int lowest_ = 0;
};

// The graph that remains as nodes are eliminated. All lists of neighbours share one pool.
class EliminationGraph {
  public:
    EliminationGraph(Rows graph, const std::vector<char>& left_out)
        : lists_(graph.count), mark_(graph.count, none) {
        pool_.reserve(4 * static_cast<std::size_t>(graph.entries()));
        for (int node = 0; node < graph.count; ++node) {
            const std::size_t first = pool_.size();
            mark_[node] = ++stamp_;
            for (int e = graph.start[node]; e < graph.start[node + 1]; ++e) {
                const int other = graph.index[e];
                if (mark_[other] == stamp_ || left_out[other]) continue;
                mark_[other] = stamp_;
                pool_.push_back(other);
            }
            const int size = static_cast<int>(pool_.size() - first);
            lists_[node] = {first, size, size};
        }
    }

    int degree(int node) const { return lists_[node].size; }

    // Removes `pivot`, and with it every neighbour that touches nothing but its other neighbours,
    // since those cause no fill. They are appended to `order`; the rest become a clique.
    void eliminate(int pivot, DegreeQueue& queue, std::vector<int>& order) {
        const int* const first = pool_.data() + lists_[pivot].first;
        clique_.assign(first, first + lists_[pivot].size);
        mark_[pivot] = ++stamp_;
        for (const int node : clique_) mark_[node] = stamp_;
        order.push_back(pivot);

        std::size_t kept = 0;
        for (const int node : clique_) {
            queue.remove(node);
            drop_marked(lists_[node]);
            if (lists_[node].size == 0)
                order.push_back(node);
            else
                clique_[kept++] = node;
        }
        clique_.resize(kept);
        for (const int node : clique_) {
            join_clique(node);
            queue.insert(node, degree(node));
        }
    }

  private:
    struct List {
        std::size_t first;
        int size, capacity;
    };

    void drop_marked(List& list) {
        int* const nodes = pool_.data() + list.first;
        int kept = 0;
        for (int k = 0; k < list.size; ++k) {
            nodes[kept] = nodes[k];
            kept += mark_[nodes[k]] != stamp_;
        }
        list.size = kept;
    }

    void join_clique(int node) {
        List& list = lists_[node];
        const int needed = list.size + static_cast<int>(clique_.size()) - 1;
        if (needed > list.capacity) {
            const std::size_t moved = pool_.size();
            list.capacity = needed + needed / 2 + 2;
            pool_.resize(moved + list.capacity);
            std::copy_n(pool_.data() + list.first, list.size, pool_.data() + moved);
            list.first = moved;
        }
        for (const int other : clique_)
            if (other != node) pool_[list.first + list.size++] = other;
    }

    std::vector<List> lists_;
    std::vector<int> pool_, clique_, mark_;
    int stamp_ = 0;
};

// Hubs would make the work quadratic, and belong at the end of the order anyway.
std::vector<char> find_hubs(Rows graph) {
    const double most = 16.0 + 10.0 * std::sqrt(static_cast<double>(graph.count));
    std::vector<char> hub(graph.count);
    for (int node = 0; node < graph.count; ++node)
        hub[node] = graph.start[node + 1] - graph.start[node] > most;
    return hub;
}

}  // namespace

std::vector<int> minimum_degree_order(Rows graph) {
    const std::vector<char> hub = find_hubs(graph);
    EliminationGraph remaining(graph, hub);
    DegreeQueue queue(graph.count);
    std::size_t queued = 0;
    for (int node = graph.count - 1; node >= 0; --node) {
        if (hub[node]) continue;
        queue.insert(node, remaining.degree(node));
        ++queued;
    }
    std::vector<int> order;
    order.reserve(graph.count);
    while (order.size() < queued) remaining.eliminate(queue.pop(), queue, order);
    for (int node = 0; node < graph.count; ++node)
        if (hub[node]) order.push_back(node);
    return order;
}

}  // namespace gridlane::sparse
