#include "lines/anchors.hpp"

#include <algorithm>
#include <cmath>

namespace gridlane::lines {
namespace {

constexpr double widest_ratio = 1.06;  // between anchors: three Jacobi sweeps bridge it
constexpr double widest_turn = 0.06;   // radians of any mode between anchors
constexpr std::size_t most_lanes = 8;

// Whether the frequencies between two anchors can be left to the first. Not where modes turn fast,
// nor where a gap between eigenvalues changes much: a near crossing could hide there.
bool is_gentle(int n, const Number* q0, const Number* q1, const Number* was, const Number* is) {
    double largest = 0;
    for (int j = 0; j < n; ++j) {
        double moved = 0;
        for (int i = j * n; i < (j + 1) * n; ++i) moved += std::norm(q1[i] - q0[i]);
        if (moved > widest_turn * widest_turn) return false;
        largest = std::max(largest, std::norm(is[j]));
    }
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < i; ++j) {
            const Number old_gap = was[i] - was[j], gap = is[i] - is[j];
            const auto [least, most] = std::minmax({std::norm(old_gap), std::norm(gap)});
            if (most > cluster_gap * cluster_gap * largest && std::norm(gap - old_gap) > least / 4)
                return false;
        }
    return true;
}

class Chain {
  public:
    Chain(const Scipy& scipy, const Matrices& source)
        : scipy_(scipy),
          source_(source),
          n(source.n),
          q_(n * n),
          values_(n + 2 * n * n),
          next_(n, {pairs(&values_[0]), pairs(&values_[n]), pairs(&values_[n + n * n])}) {}

    void start() {
        if (!line_kernels().solve_anchor(source_, 0, nullptr, false, pairs(q_.data()),
                                         next_.arrays()))
            fall_back(0, nullptr);
        const Numbers unsorted = q_;
        const std::vector<int> order = put_in_first_order(next_);
        for (int j = 0; j < n; ++j) std::copy_n(&unsorted[order[j] * n], n, &q_[j * n]);
        keep(0);
    }

    // Adds an anchor at most `stride` frequencies on, and gives the stride taken.
    std::size_t extend(std::size_t stride) {
        const std::size_t a = anchors.index.size() - 1, k = anchors.index[a];
        const Number *q = &anchors.q[a * n * n], *ti = &anchors.ti[a * n * n];
        const Number* eigenvalues = &anchors.eigenvalues[a * n];
        for (stride = has_q_ ? stride : 1;; stride /= 2) {
            if (stride > most_lanes) stride -= (stride - 1) % most_lanes;  // whole sets between
            std::copy_n(q, n * n, q_.begin());
            const bool solved = has_q_ && line_kernels().solve_anchor(
                                              source_, k + stride, pairs(eigenvalues), stride == 1,
                                              pairs(q_.data()), next_.arrays());
            if (!solved && stride == 1) fall_back(k + 1, ti);
            if (stride == 1 ||
                (solved && is_gentle(n, q, q_.data(), eigenvalues, next_.eigenvalues)))
                break;
        }
        // Between distant anchors the extrapolated target would be no smoother than the last one.
        const bool adjacent = stride == 1 && a > 0 && anchors.index[a - 1] + 1 == anchors.index[a];
        const Number* before = adjacent ? ti - n * n : nullptr;
        turn_towards(extrapolated(n, source_.frequency, k + stride, ti, before).data(), next_);
        keep(k + stride);
        return stride;
    }

    Anchors anchors;

  private:
    void fall_back(std::size_t k, const Number* previous) {
        robust_modes(scipy_, source_, k, previous, next_);
        has_q_ = line_kernels().restart(source_, k, pairs(next_.ti), pairs(q_.data()));
        ++anchors.fallbacks;
    }

    void keep(std::size_t k) {
        anchors.index.push_back(k);
        anchors.q.insert(anchors.q.end(), q_.begin(), q_.end());
        anchors.eigenvalues.insert(anchors.eigenvalues.end(), next_.eigenvalues, next_.ti);
        anchors.ti.insert(anchors.ti.end(), next_.ti, next_.tv);
        anchors.tv.insert(anchors.tv.end(), next_.tv, next_.tv + n * n);
    }

    const Scipy& scipy_;
    const Matrices& source_;
    const int n;
    Numbers q_, values_;
    Frame next_;
    bool has_q_ = true;
};

}  // namespace

Anchors find_anchors(const Scipy& scipy, const Matrices& source, Job& job) {
    // Closer anchors save rotations, and cost serial time: this holds it near 1 % on a long grid.
    const std::size_t longest = std::max<std::size_t>(257, source.count / 2048);
    const double* const f = source.frequency;
    Chain chain(scipy, source);
    chain.start();
    for (std::size_t k = 0, stride = longest; k + 1 < source.count; k += stride) {
        const double* end = f + std::min(source.count, k + std::min(3 * stride, longest) + 1);
        const double* beyond = std::upper_bound(f + k + 2, end, widest_ratio * f[k]);
        stride = chain.extend(beyond - (f + k) - 1);
        job.advance();
    }
    return std::move(chain.anchors);
}

std::size_t fill_between(const Scipy& scipy, const Matrices& source, AnchorView anchors,
                         const double* anchor_tv, std::size_t count, ModeArrays modes, Job& job) {
    const int n = source.n;
    const auto copy_anchor = [&](std::size_t a) {
        const Frame frame(n, modes, anchors.index[a]);
        std::copy_n(numbers(anchors.eigenvalues) + a * n, n, frame.eigenvalues);
        std::copy_n(numbers(anchors.ti) + a * n * n, n * n, frame.ti);
        std::copy_n(numbers(anchor_tv) + a * n * n, n * n, frame.tv);
    };
    std::vector<std::uint8_t> failed(source.count);
    const std::size_t intervals = count - 1;
    const std::size_t chunks = std::min<std::size_t>(intervals, 32 * job.threads());
    parallel_for(job, chunks, [&](std::size_t chunk, int) {
        const std::size_t first = intervals * chunk / chunks,
                          last = intervals * (chunk + 1) / chunks;
        line_kernels().solve_between(source, anchors, first, last, modes, failed.data(), job);
        for (std::size_t a = first; a < last; ++a) {
            copy_anchor(a);
            for (std::int64_t k = anchors.index[a] + 1; k < anchors.index[a + 1]; ++k) {
                if (!failed[k]) continue;
                const Number* previous = Frame(n, modes, k - 1).ti;
                robust_modes(scipy, source, k, previous, Frame(n, modes, k));
                turn_towards(previous, Frame(n, modes, k));
                job.advance();
            }
        }
    });
    copy_anchor(intervals);
    return std::count(failed.begin(), failed.end(), 1);
}

}  // namespace gridlane::lines
