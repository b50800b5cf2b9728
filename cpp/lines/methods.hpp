// The paper's methods, and the baselines that it compares them with.
#pragma once
#include "lines/frame.hpp"

namespace gridlane::lines {

// Takes the default method's `modes` for their eigenvalues, their order and their clusters' spans,
// and finds each vector anew as the paper does: the free values in closed form, or by the swarm.
void triangularise(const Matrices& source, bool by_swarm, std::uint64_t seed, ModeArrays modes,
                   Job& job);

// LAPACK at each frequency on its own.
void library_sweep(const Scipy& scipy, const Matrices& source, ModeArrays modes, Job& job);

// Newton's method, or if `damped` that of Levenberg and Marquardt, each mode from the frequency
// before. Gives the number of eigenpairs that did not converge.
std::size_t follow_modes(const Scipy& scipy, const Matrices& source, bool damped, ModeArrays modes,
                         Job& job);

// Calls body(first, last) for stretches of frequencies, on the job's threads.
template <class Body>
void for_stretches(Job& job, int n, std::size_t count, const Body& body) {
    const std::size_t stretch = 8 * (1 + 4096 / (n * n));
    parallel_for(job, (count + stretch - 1) / stretch, [&](std::size_t chunk, int) {
        const std::size_t first = chunk * stretch;
        body(first, count - first < stretch ? count : first + stretch);
    });
}

}  // namespace gridlane::lines
