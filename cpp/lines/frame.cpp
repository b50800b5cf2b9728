#include "lines/frame.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gridlane::lines {
namespace {

// Beyond this length of a column of tv, ti is singular as far as doubles can tell: rounding splits
// a defective eigenvalue into two whose vectors differ by its square root.
constexpr double worst_condition = 1e7;

void turn(Frame frame, int j, Number phase) {
    for (int i = j; i < frame.n * frame.n; i += frame.n) {
        frame.ti[i] *= phase;
        frame.tv[i] *= std::conj(phase);
    }
}

void invert_or_throw(Frame frame, double frequency) {
    invert(frame);
    for (int i = 0; i < frame.n * frame.n; ++i)
        if (!(std::abs(frame.tv[i]) < worst_condition)) throw Defective(frequency);
}

std::vector<int> clusters(const Number* eigenvalues, int n, double gap) {
    std::vector<int> label(n);
    std::iota(label.begin(), label.end(), 0);
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < i; ++j)
            if (std::abs(eigenvalues[i] - eigenvalues[j]) <= gap)
                std::replace(label.begin(), label.end(), int{label[i]}, int{label[j]});
    return label;
}

}  // namespace

Numbers product_at(const Matrices& source, std::size_t k) {
    const int n = source.n;
    const std::size_t skipped = source.z ? k * n * (n + 1) : 0;
    Matrices one = source;
    one.frequency += k;
    one.z += skipped, one.y += skipped;
    Numbers z(n * n), y(n * n);
    line_kernels().evaluate(one, 0, 1, pairs(z.data()), pairs(y.data()));
    return product(n, y.data(), z.data());
}

Numbers extrapolated(int n, const double* f, std::size_t k, const Number* last,
                     const Number* before_last) {
    Numbers target(last, last + n * n);
    if (!before_last) return target;
    const double r = std::min(2.0, std::log(f[k] / f[k - 1]) / std::log(f[k - 1] / f[k - 2]));
    for (int i = 0; i < n * n; ++i) target[i] += r * (last[i] - before_last[i]);
    return target;
}

void turn_towards(const Number* target, Frame frame) {
    for (int j = 0; j < frame.n; ++j) {
        Number overlap = 0;
        for (int i = j; i < frame.n * frame.n; i += frame.n)
            overlap += std::conj(frame.ti[i]) * target[i];
        if (std::isnormal(std::norm(overlap)))
            turn(frame, j, overlap / std::sqrt(std::norm(overlap)));
    }
}

std::vector<int> put_in_first_order(Frame frame) {
    const int n = frame.n;
    std::vector<int> order(n);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
        return std::sqrt(frame.eigenvalues[a]).real() > std::sqrt(frame.eigenvalues[b]).real();
    });
    const auto reorder = [&](Number* row) {
        const Numbers old(row, row + n);
        for (int j = 0; j < n; ++j) row[j] = old[order[j]];
    };
    reorder(frame.eigenvalues);
    for (int i = 0; i < n; ++i) reorder(frame.ti + i * n), reorder(frame.tv + i * n);

    // Symmetry makes entries equal; rounding must not decide which of them counts as the largest.
    constexpr double clearly_larger = 1 + 1e-9;
    for (int j = 0; j < n; ++j) {
        Number square = 0, largest = 0;
        for (int i = j; i < n * n; i += n) {
            square += frame.ti[i] * frame.ti[i];
            if (std::abs(frame.ti[i]) > clearly_larger * std::abs(largest)) largest = frame.ti[i];
        }
        const Number phase = std::polar(1.0, -std::arg(square) / 2);
        turn(frame, j, (largest * phase).real() < 0 ? -phase : phase);
    }
    return order;
}

bool invert(Frame frame) {
    const int n = frame.n;
    Numbers transposed(n * n);
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) {
            transposed[j * n + i] = frame.ti[i * n + j];
            frame.tv[i * n + j] = i == j;
        }
    if (solve(n, std::move(transposed), n, frame.tv)) return true;
    std::fill_n(frame.tv, n * n, Number(NAN, NAN));
    return false;
}

void refresh_eigenvalues(const Numbers& p, Frame frame) {
    const int n = frame.n;
    const Numbers moved = product(n, p.data(), frame.ti);
    std::fill_n(frame.eigenvalues, n, 0.0);
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) frame.eigenvalues[j] += frame.tv[i * n + j] * moved[i * n + j];
}

void library_modes(const Scipy& scipy, const Matrices& source, std::size_t k, Frame frame) {
    const int n = frame.n;
    const Numbers p = product_at(source, k);
    Numbers by_column(n * n), vectors(n * n), work(5 * n);
    for (int i = 0; i < n * n; ++i) by_column[i % n * n + i / n] = p[i];
    if (!std::isfinite(length(p)) ||
        scipy.zgeev(n, pairs(by_column.data()), pairs(frame.eigenvalues), pairs(vectors.data()),
                    pairs(work.data())) != 0)
        throw Defective(source.frequency[k]);
    for (int i = 0; i < n * n; ++i) frame.ti[i] = vectors[i % n * n + i / n];
    invert(frame);
}

void robust_modes(const Scipy& scipy, const Matrices& source, std::size_t k, const Number* previous,
                  Frame frame) {
    const int n = frame.n;
    library_modes(scipy, source, k, frame);
    invert_or_throw(frame, source.frequency[k]);
    if (!previous) return;

    // The previous modes in terms of the new vectors, then each one's part in every cluster.
    const Numbers p = product_at(source, k), vectors(frame.ti, frame.ti + n * n);
    const std::vector<int> label = clusters(frame.eigenvalues, n, cluster_gap * length(p));
    Numbers share(previous, previous + n * n);
    solve(n, vectors, n, share.data());
    const auto part = [&](int member, int mode) {
        Numbers x(n);
        for (int c = 0; c < n; ++c)
            for (int i = 0; i < n && label[c] == label[member]; ++i)
                x[i] += vectors[i * n + c] * share[c * n + mode];
        return x;
    };
    std::vector<double> weight(n * n);
    for (int i = 0; i < n * n; ++i)
        weight[i] =
            label[i / n] < i / n ? weight[label[i / n] * n + i % n] : length(part(i / n, i % n));

    const std::vector<int> member = best_assignment(n, weight);
    for (int j = 0; j < n; ++j) {
        const Numbers x = part(member[j], j);
        const double size = length(x);
        for (int i = 0; i < n; ++i)
            frame.ti[i * n + j] = size > 1e-8 ? x[i] / size : vectors[i * n + member[j]];
    }
    invert_or_throw(frame, source.frequency[k]);
    refresh_eigenvalues(p, frame);
}

}  // namespace gridlane::lines
