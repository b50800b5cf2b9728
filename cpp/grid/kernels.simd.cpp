#include "grid/chord.hpp"
#include "grid/lane_solver.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

template <class Real>
void solve_by_newton(const grid::Task& task, grid::Queue& queue) {
    if (task.problems.wants_margin)
        LaneSolver<Real, 2>(task, queue).run();
    else
        LaneSolver<Real, 1>(task, queue).run();
}

void solve_by_chord(const grid::Task& task, grid::Queue& queue) {
    ChordSolver<Lanes>(task).run(queue);
}

}  // namespace

const grid::Kernels grid_kernels_table = {solve_by_newton<double>, solve_by_newton<Lanes>,
                                          solve_by_chord};

}  // namespace gridlane::GRIDLANE_ISA
