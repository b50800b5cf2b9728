// One set of scalar factors, laid out to solve for many lanes of right-hand sides:
//     A = D (I + inv(D) L)(I + U).
// The rows of a grid's factors hold two or three blocks, so loops over rows would spend their time
// on mispredicted branches and on waiting for the row before. Here all the updates are one list.
#pragma once

#include "sparse/block_lu.hpp"

namespace gridlane::GRIDLANE_ISA {

// Reorders updates of a vector, each with the indices `one` and `other`, so that those next to each
// other are independent. One that uses an entry stays after those that write it. Updates move only
// within a window, so that what they touch stays in the first-level cache.
template <class Update>
void interleave(Buffer<Update>& updates, int vector_size, bool writes_other) {
    constexpr int window = 128;
    const int count = static_cast<int>(updates.size());
    Buffer<int> written_at(vector_size);  // first + depth, where `first` starts the window
    Buffer<Update> unsorted(window);
    for (int first = 0; first < count; first += window) {
        const int size = count - first < window ? count - first : window;
        int depth[window], place[window + 1] = {};
        for (int k = 0; k < size; ++k) {
            const Update& update = unsorted[k] = updates[first + k];
            const int after = max(max(written_at[update.one], written_at[update.other]), first);
            written_at[update.one] = after + 1;
            if (writes_other) written_at[update.other] = after + 1;
            depth[k] = after - first;
            ++place[depth[k] + 1];
        }
        for (int level = 0; level < size; ++level) place[level + 1] += place[level];
        for (int k = 0; k < size; ++k) updates[first + place[depth[k]]++] = unsorted[k];
    }
}

class Substitution {
  public:
    Substitution() = default;

    explicit Substitution(const BlockLu<double>& lu)
        : inverted_(lu.pattern().size()), updates_(2 * lu.pattern().upper.entries()) {
        const sparse::Rows lower = lu.pattern().lower, upper = lu.pattern().upper;
        inverted_.copy_from(lu.inverted_pivots());
        Buffer<Update> forward(lower.entries()), backward(upper.entries());
        for (int i = 0; i < lower.count; ++i)
            for (int p = lower.start[i]; p < lower.start[i + 1]; ++p)
                forward[p] = {inverted_[i] * lu.lower()[p], i, lower.index[p]};
        for (int i = 0; i < upper.count; ++i)
            for (int q = upper.start[i]; q < upper.start[i + 1]; ++q)
                backward[upper.entries() - 1 - q] = {lu.upper()[q], i, upper.index[q]};
        interleave(forward, lower.count, false);
        interleave(backward, upper.count, false);
        for (int p = 0; p < lower.entries(); ++p) {
            updates_[p] = forward[p];
            updates_[lower.entries() + p] = backward[p];
        }
    }

    // Row i of inv(D) b. The caller applies this as it computes b.
    template <class Real>
    Pair<Real> scaled(int i, const Pair<Real>& b) const {
        return inverted_[i] * b;
    }

    // Turns inv(D) b into inv(A) b.
    template <class Real>
    void solve(Pair<Real>* x) const {
        for (const Update& update : updates_)
            x[update.one] = minus_product(x[update.one], update.block, x[update.other]);
    }

  private:
    struct Update {
        Block<double> block;
        int one, other;
    };

    Buffer<Block<double>> inverted_;
    Buffer<Update> updates_;
};

}  // namespace gridlane::GRIDLANE_ISA
