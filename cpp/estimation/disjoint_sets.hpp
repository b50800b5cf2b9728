#pragma once

#include <numeric>
#include <vector>

namespace gridlane::estimation {

// Union-find with path halving.
class DisjointSets {
  public:
    explicit DisjointSets(int size) : parent_(size) {
        std::iota(parent_.begin(), parent_.end(), 0);
    }

    int find(int node) {
        while (parent_[node] != node) node = parent_[node] = parent_[parent_[node]];
        return node;
    }

    void join(int one, int other) {
        const int root = find(other);
        parent_[find(one)] = root;
    }

  private:
    std::vector<int> parent_;
};

}  // namespace gridlane::estimation
