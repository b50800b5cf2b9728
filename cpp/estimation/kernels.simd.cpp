#include "estimation/kernels.hpp"

#include "estimation/batch.hpp"
#include "estimation/design.hpp"
#include "estimation/exchange.hpp"
#include "estimation/single.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

using estimation::Designs;

// A workspace for each thread, made when that thread first needs it.
template <class Workspace>
class PerWorker {
  public:
    explicit PerWorker(const Job& job) : made_(job.threads()) {}
    ~PerWorker() {
        for (Workspace* workspace : made_) delete workspace;
    }

    template <class... Arguments>
    Workspace& of(int worker, const Arguments&... arguments) {
        if (!made_[worker]) made_[worker] = new Workspace(arguments...);
        return *made_[worker];
    }

  private:
    Buffer<Workspace*> made_;
};

std::size_t sets_of_lanes(std::size_t count) { return (count + width<Lanes> - 1) / width<Lanes>; }

int lanes_in_use(std::size_t count, std::size_t first) {
    return count - first < width<Lanes> ? static_cast<int>(count - first) : width<Lanes>;
}

void solve_batch(const Layout& layout, const Point& point, const Batch& batch, Job& job) {
    const PointRows anchor(layout, point);
    Gain<double> gain(layout, point.setting.pinned);
    gain.factor(anchor.rows, point.setting.weight);
    PerWorker<SnapshotLanes<Lanes>> workspaces(job);
    parallel_for(job, sets_of_lanes(batch.snapshots), [&](std::size_t chunk, int worker) {
        const std::size_t first = chunk * width<Lanes>;
        const int count = lanes_in_use(batch.snapshots, first);
        workspaces.of(worker, layout, anchor.rows, gain, point.setting).solve(batch, first, count);
        job.advance(count);
    });
}

void score_designs(const Layout& layout, const Point& point, const DesignSpace& space,
                   const Designs& designs, Job& job) {
    const Buffer<Block<double>> h = scaled_jacobian(layout, point);
    PerWorker<DesignScorer<Lanes>> workspaces(job);
    parallel_for(job, sets_of_lanes(designs.count), [&](std::size_t chunk, int worker) {
        DesignScorer<Lanes>& scorer = workspaces.of(worker, layout, space, h.data());
        const std::size_t first = chunk * width<Lanes>;
        const int count = lanes_in_use(designs.count, first);
        for (int k = 0; k < width<Lanes>; ++k) {
            const bool* const present = designs.present + (first + k % count) * space.genes;
            for (int gene = 0; gene < space.genes; ++gene)
                set_lane(scorer.present[gene], k, present[gene]);
        }
        const Lanes variance = scorer.variance();
        for (int k = 0; k < count; ++k) designs.variance[first + k] = lane(variance, k);
        job.advance(count);
    });
}

void exchange_meters(const Layout& layout, const Point& point, const DesignSpace& space,
                     const Designs& designs, Job& job) {
    const Buffer<Block<double>> h = scaled_jacobian(layout, point);
    PerWorker<Exchange> workspaces(job);
    parallel_for(job, designs.count, [&](std::size_t design, int worker) {
        Exchange& exchange = workspaces.of(worker, layout, space, h.data());
        designs.variance[design] = exchange.sweep(designs.present + design * space.genes, job);
    });
}

}  // namespace

const EstimationKernels estimation_kernels_table = {
    solve_one,   residuals,   jacobian,      solve_gain,
    uncertainty, solve_batch, score_designs, exchange_meters,
};

}  // namespace gridlane::GRIDLANE_ISA
