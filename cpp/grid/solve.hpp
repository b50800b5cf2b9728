// Spreads a task's problems over a job's threads.
#pragma once

#include <cstdint>

#include "core/parallel.hpp"
#include "grid/task.hpp"

namespace gridlane::grid {

enum class Kernel { singly, in_lanes, near_start };

// Solves the `count` problems that `rows` lists. Progress is counted in problems.
void solve(Job& job, const Task& task, Kernel kernel, const std::int64_t* rows, std::size_t count);

}  // namespace gridlane::grid
