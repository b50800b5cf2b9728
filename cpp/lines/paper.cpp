// Zahmati, Shariatinasab and Eliasi: of all eigenvectors, take the one nearest to the straight
// continuation of the two before.
#include <algorithm>
#include <cmath>

#include "lines/methods.hpp"

namespace gridlane::lines {
namespace {

constexpr int iterations_per_mode = 100;

// An orthonormal basis of the chosen columns of ti, by Gram and Schmidt.
std::vector<Numbers> span(Frame frame, const std::uint8_t* cluster, int label) {
    std::vector<Numbers> basis;
    for (int j = 0; j < frame.n; ++j) {
        if (cluster[j] != label) continue;
        Numbers x(frame.n);
        for (int i = 0; i < frame.n; ++i) x[i] = frame.ti[i * frame.n + j];
        for (const Numbers& other : basis) {
            Number overlap = 0;
            for (int i = 0; i < frame.n; ++i) overlap += std::conj(other[i]) * x[i];
            for (int i = 0; i < frame.n; ++i) x[i] -= overlap * other[i];
        }
        const double size = length(x);
        for (Number& value : x) value /= size;
        basis.push_back(std::move(x));
    }
    return basis;
}

// Sets column j of ti to the swarm's choice within `basis`, for column j of `target`.
void swarm_column(const std::vector<Numbers>& basis, const Number* target, std::uint64_t seed,
                  Frame frame, int j) {
    const int n = frame.n, members = static_cast<int>(basis.size());
    Numbers real_form(2 * n * members), goal(n), free_values(members);
    for (int i = 0; i < n; ++i) {
        goal[i] = target[i * n + j];
        for (int c = 0; c < members; ++c) {  // the rows that give Re x and Im x
            real_form[2 * i * members + c] = std::conj(basis[c][i]);
            real_form[(2 * i + 1) * members + c] = Number(0, 1) * std::conj(basis[c][i]);
        }
    }
    line_kernels().swarm(2 * n, 2 * members, pairs(real_form.data()), pairs(goal.data()),
                         iterations_per_mode * members, seed, pairs(free_values.data()));
    for (int i = 0; i < n; ++i) {
        frame.ti[i * n + j] = 0;
        for (int c = 0; c < members; ++c) frame.ti[i * n + j] += basis[c][i] * free_values[c];
    }
}

// Within a cluster the target is the last vector itself: an extrapolated basis would keep turning.
void swarm_frame(Frame frame, const std::uint8_t* cluster, const Number* last, const Number* target,
                 std::uint64_t seed) {
    const int n = frame.n;
    Numbers phases(target, target + n * n);
    for (int label = 0; label < n; ++label) {
        const std::vector<Numbers> basis = span(frame, cluster, label);
        for (int j = 0; j < n; ++j) {
            if (cluster[j] != label) continue;
            const bool simple = basis.size() == 1;
            swarm_column(basis, simple ? target : last, seed * n + j, frame, j);
            for (int i = j; i < n * n && simple; i += n) phases[i] = frame.ti[i];
        }
    }
    turn_towards(phases.data(), frame);
}

}  // namespace

void triangularise(const Matrices& source, bool by_swarm, std::uint64_t seed, ModeArrays modes,
                   Job& job) {
    const int n = source.n;
    const Frame first(n, modes);
    const Numbers convention(first.ti, first.ti + n * n);
    std::vector<std::uint8_t> cluster(source.count * n);
    for_stretches(job, source.n, source.count, [&](std::size_t from, std::size_t to) {
        line_kernels().null_vectors(source, from, to, modes, cluster.data(), job);
    });

    turn_towards(convention.data(), first);
    for (std::size_t k = 1; k < source.count; ++k) {
        const Frame frame(n, modes, k);
        const Number* last = frame.ti - n * n;
        const Numbers target =
            extrapolated(n, source.frequency, k, last, k > 1 ? last - n * n : nullptr);
        if (by_swarm)
            swarm_frame(frame, &cluster[k * n], last, target.data(), seed * source.count + k);
        else
            turn_towards(target.data(), frame);
        job.advance(1);
    }

    for_stretches(job, source.n, source.count, [&](std::size_t from, std::size_t to) {
        for (std::size_t k = from; k < to; ++k) {
            if (!invert(Frame(n, modes, k))) throw Defective(source.frequency[k]);
            refresh_eigenvalues(product_at(source, k), Frame(n, modes, k));
        }
    });
}

}  // namespace gridlane::lines
