#include "grid/solve.hpp"

#include <algorithm>
#include <atomic>

namespace gridlane::grid {
namespace {

constexpr std::size_t most_lanes = 8;
// A thread takes some 100 us to start and to fill its workspace: about this many buses solved once.
constexpr std::size_t buses_worth_a_thread = 8000;
constexpr std::size_t solves_per_margin = 8;

// One thread's end of the list that all share. Since no result depends on which problems run side
// by side, a lane may take whichever comes next.
class SharedQueue final : public Queue {
  public:
    SharedQueue(Job& job, const std::int64_t* rows, std::size_t count, std::size_t grain,
                std::atomic<std::size_t>& claimed)
        : job_(job), rows_(rows), count_(count), grain_(grain), claimed_(claimed) {}

    std::int64_t next() override {
        if (next_ == end_) {
            next_ = std::min(claimed_.fetch_add(grain_), count_);
            end_ = std::min(next_ + grain_, count_);
            job_.advance(end_ - next_);
        }
        return next_ == end_ ? none : rows_[next_++];
    }

    void check_interrupt() override { job_.advance(); }

  private:
    Job& job_;
    const std::int64_t* rows_;
    std::size_t count_, grain_, next_ = 0, end_ = 0;
    std::atomic<std::size_t>& claimed_;
};

std::size_t useful_threads(const Task& task, Kernel kernel, std::size_t count) {
    if (kernel == Kernel::singly) return 1;
    const std::size_t solves = task.problems.wants_margin ? solves_per_margin : 1;
    const std::size_t by_work = count * solves * task.grid.size() / buses_worth_a_thread;
    return std::max<std::size_t>(1, std::min(by_work, (count + most_lanes - 1) / most_lanes));
}

}  // namespace

void solve(Job& job, const Task& task, Kernel kernel, const std::int64_t* rows, std::size_t count) {
    if (count == 0) return;
    const Kernels& kernels = grid_kernels();
    const auto run = kernel == Kernel::singly     ? kernels.solve_singly
                     : kernel == Kernel::in_lanes ? kernels.solve_in_lanes
                                                  : kernels.solve_near_start;
    const std::size_t grain = kernel == Kernel::near_start ? most_lanes : 1;
    const std::size_t threads =
        std::min<std::size_t>(job.threads(), useful_threads(task, kernel, count));
    std::atomic<std::size_t> claimed{0};
    parallel_for(job, threads, [&](std::size_t, int) {
        SharedQueue queue(job, rows, count, grain, claimed);
        run(task, queue);
    });
}

}  // namespace gridlane::grid
