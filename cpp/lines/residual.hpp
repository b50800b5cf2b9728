// How well given modes satisfy YZ t = λ t, whichever method found them.
#pragma once
#include "lines/sampler.hpp"

namespace gridlane::GRIDLANE_ISA::line {

inline void residual(const Matrices& source, std::size_t first, std::size_t last,
                     const double* eigenvalues, const double* ti, double* residual, Job& job) {
    const int n = source.n;
    Sampler<Lanes> sampler(source);
    Buffer<Complex<Lanes>> p(n * n), t(n * n), lambda(n);
    for (std::size_t k = first; k < last; k += width<Lanes>) {
        const Block block = block_at<Lanes>(k, last);
        sampler.load(block);
        const Lanes factor = sampler.unit_product(p.data());
        gather(eigenvalues, n, block, lambda.data());
        gather(ti, n * n, block, t.data());
        Lanes worst{};
        for (int j = 0; j < n; ++j) {
            Lanes miss{};
            for (int i = 0; i < n; ++i)
                miss += norm(dot(n, &p[i * n], &t[j], 1, n) - lambda[j] * factor * t[i * n + j]);
            worst = select(miss == miss, max(miss, worst), miss);
        }
        for (int l = 0; l < block.count; ++l) residual[k + l] = ::sqrt(lane(worst, l));
    }
    job.advance(last - first);
}

}  // namespace gridlane::GRIDLANE_ISA::line
