// The two least-squares problems of vector fitting. A column holds the real and the imaginary parts
// of one lane-wide run of samples after another.
#include "transients/fitting.hpp"
#include "transients/gram_schmidt.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

constexpr std::size_t lanes = width<Lanes>;
// Keeps σ determined where the data need fewer poles than there are; relative to a column's length.
constexpr double ridge = 1e-14;
// With mean σ = 1, a smaller constant would throw a zero of σ to infinity.
constexpr double least_constant = 1e-12;

std::size_t vectors_for(std::size_t values) { return (values + lanes - 1) / lanes; }

// The basis at a problem's samples, and its weighted QR.
class Basis {
  public:
    Basis(const FitProblem& problem, const double* poles, int count)
        : problem(problem),
          runs(vectors_for(problem.samples)),
          unknowns(count + problem.constant),
          phi(2 * runs, count + 1),
          q(2 * runs, unknowns),
          r(unknowns * unknowns),
          weights_(runs) {
        for (std::size_t run = 0; run < runs; ++run) {
            const Lanes omega = gather(problem.omega + run * lanes, 1, left(run));
            for_each_basis(poles, count, omega, [&](int k, Complex<Lanes> value) {
                phi[k][2 * run] = value.re, phi[k][2 * run + 1] = value.im;
            });
            phi[count][2 * run] = broadcast<Lanes>(1.0);
        }
    }

    // Makes q and r those of this response's weights.
    void weigh(int response) {
        if (problem.shared_weights && response > 0) return;
        const std::size_t stride = problem.shared_weights ? 1 : problem.responses;
        for (std::size_t run = 0; run < runs; ++run)
            weights_[run] =
                gather(problem.weights + run * lanes * stride + response, stride, left(run));
        for (std::size_t i = left(runs - 1); i < lanes; ++i)
            set_lane(weights_[runs - 1], static_cast<int>(i), 0.0);
        for (int k = 0; k < unknowns; ++k)
            for (std::size_t v = 0; v < 2 * runs; ++v) q[k][v] = weights_[v / 2] * phi[k][v];
        orthonormalise(q, unknowns, r.data());
    }

    void load_weighted(int response, Lanes* column) const {
        const std::size_t stride = 2 * static_cast<std::size_t>(problem.responses);
        for (std::size_t v = 0; v < 2 * runs; ++v) {
            const double* const from = problem.values + v / 2 * lanes * stride + 2 * response;
            column[v] = weights_[v / 2] * gather(from + v % 2, stride, left(v / 2));
        }
    }

    // Σ Re φₖ over the samples
    double real_sum(int k) const {
        Lanes sum{};
        for (std::size_t run = 0; run + 1 < runs; ++run) sum += phi[k][2 * run];
        double total = lane_sum(sum);
        for (std::size_t i = 0; i < left(runs - 1); ++i)
            total += lane(phi[k][2 * runs - 2], static_cast<int>(i));
        return total;
    }

    const FitProblem& problem;
    const std::size_t runs;
    const int unknowns;
    Columns phi, q;
    Buffer<double> r;

  private:
    std::size_t left(std::size_t run) const { return problem.samples - run * lanes; }
    Buffer<Lanes> weights_;
};

// Fills column k with φₖ times the response in the last column.
void multiply_by_basis(const Basis& basis, int count, Columns& block) {
    const Lanes* const response = block[count];
    for (int k = 0; k < count; ++k)
        for (std::size_t v = 0; v < block.vectors; v += 2) {
            const Complex<Lanes> product = Complex<Lanes>{basis.phi[k][v], basis.phi[k][v + 1]} *
                                           Complex<Lanes>{response[v], response[v + 1]};
            block[k][v] = product.re, block[k][v + 1] = product.im;
        }
}

// The least ‖Rσ‖ with Σ Re σ(jω) = samples is along R⁻¹R⁻ᵀg, where gₖ = Σ Re φₖ.
void solve_relaxed(const Basis& basis, const double* r, int size, double* sigma) {
    for (int k = 0; k < size; ++k) sigma[k] = basis.real_sum(k);
    forward_substitute(r, size, sigma);
    double sum = 0.0;
    for (int k = 0; k < size; ++k) sum += sigma[k] * sigma[k];
    back_substitute(r, size, sigma);
    if (abs(sigma[size - 1]) * basis.problem.samples > least_constant * sum) return;
    for (int k = 0; k < size; ++k) sigma[k] = k == size - 1;  // the unrelaxed form
    back_substitute(r, size, sigma);
}

// Each response's own coefficients are projected out (Deschrijver et al. 2008). What remains of it
// is a triangle, and the stacked triangles determine σ.
double weighting_function(const FitProblem& problem, const double* poles, int count,
                          double* sigma) {
    const int size = count + 1;
    Basis basis(problem, poles, count);
    Columns block(2 * basis.runs, size);
    Columns stack(vectors_for(static_cast<std::size_t>(problem.responses + 1) * size), size);
    Buffer<double> r(size * size), squares(size);
    double residual = 0.0;
    for (int response = 0; response < problem.responses; ++response) {
        basis.weigh(response);
        basis.load_weighted(response, block[count]);
        multiply_by_basis(basis, count, block);
        for (int k = 0; k < size; ++k) squares[k] += squared_length(block[k], block.vectors);
        project(basis.q, 0, basis.unknowns, block[0], size, r.data(), size);
        residual += squared_length(block[count], block.vectors);
        orthonormalise(block, size, r.data());
        const std::size_t top = static_cast<std::size_t>(response + 1) * size;
        for (int k = 0; k < size; ++k)
            for (int i = 0; i <= k; ++i) stack.add(k, top + i, r[k * size + i]);
    }
    for (int k = 0; k < size; ++k) stack.add(k, k, 2 * ridge * sqrt(squares[k]));
    orthonormalise(stack, size, r.data());
    solve_relaxed(basis, r.data(), size, sigma);
    return sqrt(residual);
}

double coefficients(const FitProblem& problem, const double* poles, int count, double* result) {
    Basis basis(problem, poles, count);
    const int together = problem.shared_weights ? block_columns : 1, unknowns = basis.unknowns;
    Columns block(2 * basis.runs, together);
    double residual = 0.0;
    for (int first = 0; first < problem.responses; first += together) {
        const int left = problem.responses - first, now = left < together ? left : together;
        double* const x = result + static_cast<std::size_t>(first) * unknowns;
        basis.weigh(first);
        for (int c = 0; c < now; ++c) basis.load_weighted(first + c, block[c]);
        project(basis.q, 0, unknowns, block[0], now, x, unknowns);
        for (int c = 0; c < now; ++c) {
            back_substitute(basis.r.data(), unknowns, x + c * unknowns);
            residual += squared_length(block[c], block.vectors);
        }
    }
    return sqrt(residual);
}

}  // namespace

const FittingKernels fitting_kernels_table = {weighting_function, coefficients};

}  // namespace gridlane::GRIDLANE_ISA
