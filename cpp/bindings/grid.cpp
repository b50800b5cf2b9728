#include <vector>

#include "bindings/grid_single.hpp"
#include "grid/islands.hpp"

namespace gridlane::bindings {
namespace {

using namespace pybind11::literals;

void require_consistent(const grid::Task& task, grid::Kernel kernel) {
    const grid::Problems& given = task.problems;
    const grid::Answers& answers = task.answers;
    require(!given.wants_margin || answers.ending, "margins need somewhere to go");
    require(!answers.profile || given.vm_reference, "a profile needs a reference");
    require(kernel != grid::Kernel::near_start ||
                (given.start_g_shunt && answers.vm && answers.va_deg && answers.losses_mw),
            "the chord method lacks a table");
}

void solve(const grid::Model& model, int kernel_number, const Array<std::int64_t>& rows,
           const py::dict& problems, const py::dict& answers, const OptionFields& options,
           int threads, const py::object& progress, const py::object& pivoting) {
    require(0 <= kernel_number && kernel_number <= 2, "there is no such kernel");
    const auto kernel = static_cast<grid::Kernel>(kernel_number);
    const grid::Grid grid = model.grid();
    const py::ssize_t count = py::len(answers["status"]), listed = rows.size();
    const std::int64_t* const row = rows.data();
    for (py::ssize_t k = 0; k < listed; ++k)
        require(0 <= row[k] && row[k] < count, "a row is out of range");
    grid::Task task{grid, read_problems(problems, count, grid), read_options(options),
                    read_answers(answers, count, grid)};
    require_consistent(task, kernel);
    PythonLu lu(pivoting, grid);
    if (kernel == grid::Kernel::singly && !pivoting.is_none()) task.pivoting = &lu;
    run_job(threads, progress, [&](Job& job) { grid::solve(job, task, kernel, row, listed); });
}

Ints sources(const grid::Model& model) {
    const grid::Grid grid = model.grid();
    Ints result(grid.size());
    int* const in_file = result.mutable_data();
    for (int i = 0; i < grid.size(); ++i) {
        const int source = grid.buses[i].source;
        in_file[grid.order[i]] = source == grid::none ? grid::none : grid.order[source];
    }
    return result;
}

Doubles flat_angles(const grid::Model& model) {
    const grid::Grid grid = model.grid();
    std::vector<double> angle(grid.size());
    grid::flat_angles(grid, angle.data());
    Doubles result(grid.size());
    double* const in_file = result.mutable_data();
    for (int i = 0; i < grid.size(); ++i) in_file[grid.order[i]] = angle[i];
    return result;
}

Bools bridges(const grid::Model& model) {
    Bools result(model.grid().branch_count);
    grid::find_bridges(model.grid(), result.mutable_data());
    return result;
}

py::tuple neighbours(const grid::Model& model) {
    const sparse::Rows rows = model.grid().neighbours;
    return py::make_tuple(Ints(rows.count + 1, rows.start), Ints(rows.entries(), rows.index));
}

void bind(py::module_& module) {
    py::class_<grid::Model>(module, "Model")
        .def(py::init(&make_grid_model), "bus_kind"_a, "bus_values"_a, "voltage_loads"_a,
             "branch_ends"_a, "admittances"_a, "shift"_a, "unit_bus"_a, "control_bus"_a,
             "control_values"_a, "tap_branch"_a, "tap_values"_a, "base_mva"_a)
        .def("solve", &solve)
        .def("sources", &sources)
        .def("flat_angles", &flat_angles)
        .def("bridges", &bridges)
        .def("neighbours", &neighbours);
    py::class_<SingleProblem>(module, "SingleProblem")
        .def(py::init<const grid::Model&, const py::dict&>(), py::keep_alive<1, 2>())
        .def("solve", &SingleProblem::solve);
}

const Submodule submodule("grid", bind);

}  // namespace
}  // namespace gridlane::bindings
