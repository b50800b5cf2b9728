// The iteration of vector fitting: the zeros of σ become the next poles.
#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <vector>

#include "core/parallel.hpp"
#include "transients/fitting.hpp"

namespace gridlane {
namespace {

using Poles = std::vector<std::complex<double>>;

// A move that leaves more of the residual than this has gained little.
constexpr double little_gain = 0.97;
// Lossless data put zeros on the imaginary axis; a pole stays this far left of it, relatively.
constexpr double least_damping = 1e-12;

// The column-major A − b·cᵀ/d of σ's real state-space form, whose eigenvalues are σ's zeros.
std::vector<double> zero_matrix(const Poles& poles, const std::vector<double>& sigma) {
    const std::size_t count = poles.size();
    std::vector<double> matrix(count * count);
    for (std::size_t row = 0; row < count; ++row) {
        const double ringing = poles[row].imag();
        const double b = ringing == 0.0 ? 1.0 : ringing > 0.0 ? 2.0 : 0.0;
        for (std::size_t column = 0; column < count; ++column)
            matrix[column * count + row] = -b * sigma[column] / sigma[count];
        matrix[row * count + row] += poles[row].real();
        if (ringing != 0.0) matrix[(ringing > 0.0 ? row + 1 : row - 1) * count + row] += ringing;
    }
    return matrix;
}

// Replaces the poles by σ's zeros, mirrored into the left half-plane. Falling magnitude grades the
// next matrix, which keeps the small eigenvalues of a wide band accurate.
bool move_to_zeros(Poles& poles, const std::vector<double>& sigma, double lowest_omega,
                   const Scipy& scipy) {
    const int count = static_cast<int>(poles.size());
    std::vector<double> matrix = zero_matrix(poles, sigma);
    if (!std::all_of(matrix.begin(), matrix.end(), [](double x) { return std::isfinite(x); }))
        return false;
    std::vector<double> real(count), imaginary(count), work(10 * count);
    if (scipy.dgeev(count, matrix.data(), real.data(), imaginary.data(), work.data()) != 0)
        return false;
    Poles upper;
    for (int k = 0; k < count; ++k) {
        const double floor = least_damping * std::max(imaginary[k], lowest_omega);
        if (imaginary[k] >= 0.0)
            upper.emplace_back(-std::max(std::abs(real[k]), floor), imaginary[k]);
    }
    std::sort(upper.begin(), upper.end(), [](auto a, auto b) { return norm(a) > norm(b); });
    poles.clear();
    for (const auto pole : upper) {
        poles.push_back(pole);
        if (pole.imag() > 0.0) poles.push_back(conj(pole));
    }
    return static_cast<int>(poles.size()) == count;
}

}  // namespace

double relocate_poles(const FitProblem& problem, double* best_poles, int count, int iterations,
                      int patience, const Scipy& scipy, Job& job) {
    auto* const best = reinterpret_cast<std::complex<double>*>(best_poles);
    const double lowest_omega = problem.omega[problem.omega[0] == 0.0 && problem.samples > 1];
    Poles poles(best, best + count);
    std::vector<double> sigma(count + 1);
    double least = std::numeric_limits<double>::infinity();
    for (int move = 0, stalled = 0;; ++move) {
        const double residual = fitting_kernels().weighting_function(
            problem, reinterpret_cast<const double*>(poles.data()), count, sigma.data());
        // The first move from arbitrary poles often loses.
        stalled = residual < little_gain * least || move == 1 ? 0 : stalled + 1;
        if (residual < least) {
            least = residual;
            std::copy(poles.begin(), poles.end(), best);
        }
        job.advance();
        if (move >= iterations || stalled >= patience ||
            !move_to_zeros(poles, sigma, lowest_omega, scipy))
            return least;
    }
}

}  // namespace gridlane
