#include "lines/kernels.hpp"

#include "lines/earth.hpp"
#include "lines/jacobi.hpp"
#include "lines/residual.hpp"
#include "lines/swarm.hpp"
#include "lines/triangular.hpp"

namespace gridlane::GRIDLANE_ISA {

const lines::Kernels line_kernels_table = {
    line::earth_integral,    line::evaluate,     line::solve_anchor, line::restart,
    line::solve_between_any, line::null_vectors, line::swarm,        line::residual,
};

}  // namespace gridlane::GRIDLANE_ISA
