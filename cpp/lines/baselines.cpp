// With S = YZ/‖YZ‖, each mode solves F(x, λ) = [Sx − λx; xᵀx − 1] = 0: by Newton's method
// (Wedepohl, Nguyen and Irwin), or by Levenberg–Marquardt (Chrysochos, Papadopoulos and
// Papagiannis).
#include <algorithm>
#include <cmath>

#include "lines/methods.hpp"

namespace gridlane::lines {
namespace {

constexpr double tolerance = 1e-13;
constexpr int most_steps = 50;
constexpr double first_damping = 1e-3;

// The unknowns u are x followed by λ.
Numbers mismatch(int n, const Numbers& s, const Numbers& u) {
    Numbers f(n + 1);
    f[n] = -1;
    for (int i = 0; i < n; ++i) {
        f[i] = -u[n] * u[i];
        for (int j = 0; j < n; ++j) f[i] += s[i * n + j] * u[j];
        f[n] += u[i] * u[i];
    }
    return f;
}

Numbers jacobian(int n, const Numbers& s, const Numbers& u) {
    const int m = n + 1;
    Numbers matrix(m * m);
    for (int i = 0; i < n; ++i) {
        std::copy_n(&s[i * n], n, &matrix[i * m]);
        matrix[i * m + i] -= u[n];
        matrix[i * m + n] = -u[i];
        matrix[n * m + i] = 2.0 * u[i];
    }
    return matrix;
}

bool converge(int n, const Numbers& s, bool damped, Numbers& u) {
    const int m = n + 1;
    double damping = first_damping;
    for (int count = 0;; ++count) {
        Numbers step = mismatch(n, s, u), matrix = jacobian(n, s, u), moved = u;
        const double before = length(step);
        if (before < tolerance || count == most_steps) return before < tolerance;
        if (damped) {  // [J; √μ I] δ = [F; 0]
            matrix.resize(2 * m * m), step.resize(2 * m);
            for (int i = 0; i < m; ++i) matrix[(m + i) * m + i] = std::sqrt(damping);
            least_squares(2 * m, m, std::move(matrix), step.data());
        } else if (!solve(m, std::move(matrix), 1, step.data())) {
            return false;
        }
        for (int i = 0; i < m; ++i) moved[i] -= step[i];
        const double after = length(mismatch(n, s, moved));
        if (!std::isfinite(after)) return false;
        if (!damped || after < before) u = moved;
        damping *= after < before ? 0.1 : 10;
    }
}

double size_of(const Numbers& p) { return length(p) > 0 ? length(p) : 1; }

}  // namespace

void library_sweep(const Scipy& scipy, const Matrices& source, ModeArrays modes, Job& job) {
    for_stretches(job, source.n, source.count, [&](std::size_t first, std::size_t last) {
        for (std::size_t k = first; k < last; ++k, job.advance(1))
            library_modes(scipy, source, k, Frame(source.n, modes, k));
    });
}

std::size_t follow_modes(const Scipy& scipy, const Matrices& source, bool damped, ModeArrays modes,
                         Job& job) {
    const int n = source.n;
    const Frame first(n, modes);
    library_modes(scipy, source, 0, first);
    put_in_first_order(first);
    std::vector<Numbers> unknowns(n, Numbers(n + 1));
    const double first_size = size_of(product_at(source, 0));
    for (int j = 0; j < n; ++j) {
        Number square = 0;
        for (int i = 0; i < n; ++i) square += first.ti[i * n + j] * first.ti[i * n + j];
        for (int i = 0; i < n; ++i) unknowns[j][i] = first.ti[i * n + j] / std::sqrt(square);
        unknowns[j][n] = first.eigenvalues[j] / first_size;
    }

    std::size_t unconverged = 0;
    for (std::size_t k = 1; k < source.count; ++k, job.advance(1)) {
        const Frame frame(n, modes, k);
        Numbers s = product_at(source, k);
        const double size = size_of(s);
        for (Number& value : s) value /= size;
        for (int j = 0; j < n; ++j, job.advance()) {
            Numbers& u = unknowns[j];
            unconverged += !converge(n, s, damped, u);
            const double scale = length(Numbers(u.begin(), u.end() - 1));
            for (int i = 0; i < n; ++i) frame.ti[i * n + j] = u[i] / scale;
            frame.eigenvalues[j] = u[n] * size;
        }
        invert(frame);
    }
    return unconverged;
}

}  // namespace gridlane::lines
