// Relaxed vector fitting (Gustavsen and Semlyen 1999; Gustavsen 2006). basis.hpp has the order of
// the poles and the meaning of the coefficients. Complex numbers are pairs of doubles.
#pragma once
#include <cstddef>

#include "core/isa.hpp"
#include "core/scipy.hpp"

namespace gridlane {

struct FitProblem {
    std::size_t samples;
    int responses;
    const double* omega;    // (samples)
    const double* values;   // (samples, responses), complex
    const double* weights;  // (samples, responses), or (samples) if shared
    bool shared_weights;
    bool constant;  // whether the fit has a constant term
};

struct FittingKernels {
    // Both return the length of the weighted residual of the best fit with these poles.
    // sigma: (count + 1), the function whose zeros are the next poles; its constant is last.
    double (*weighting_function)(const FitProblem&, const double* poles, int count, double* sigma);
    // coefficients: (responses, count + constant)
    double (*coefficients)(const FitProblem&, const double* poles, int count, double* coefficients);
};

GRIDLANE_KERNELS(FittingKernels, fitting_kernels)

class Job;

// Moves the poles up to `iterations` times, and stops once `patience` moves in a row gained little.
// Leaves the best poles seen, and returns the length of their weighted residual.
double relocate_poles(const FitProblem& problem, double* poles, int count, int iterations,
                      int patience, const Scipy& scipy, Job& job);

}  // namespace gridlane
