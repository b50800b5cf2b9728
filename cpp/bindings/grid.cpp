#include <pybind11/stl.h>

#include <tuple>
#include <type_traits>
#include <vector>

#include "bindings/common.hpp"
#include "bindings/grid_model.hpp"
#include "grid/islands.hpp"
#include "grid/solve.hpp"

namespace gridlane::bindings {
namespace {

using namespace pybind11::literals;
using grid::Table;

// A dictionary of arrays whose memory the kernels use in place, one row per problem.
class Tables {
  public:
    Tables(const py::dict& arrays, py::ssize_t rows) : arrays_(arrays), rows_(rows) {}

    // An input may have a single row for all problems; `rows` overrides the number of problems.
    template <class T>
    void optional(Table<T>& table, const char* name, py::ssize_t columns, py::ssize_t rows = 0) {
        PyObject* const item = PyDict_GetItemString(arrays_.ptr(), name);
        if (!item) return;
        ++used_;
        using Stored = std::conditional_t<std::is_enum_v<T>, std::int8_t, std::remove_const_t<T>>;
        if (!py::array_t<Stored, py::array::c_style>::check_(item)) refuse(name, "type");
        auto array = py::reinterpret_borrow<py::array>(item);
        if (array.ndim() != 1 && array.ndim() != 2) refuse(name, "shape");
        const py::ssize_t width = array.ndim() == 1 ? 1 : array.shape(1);
        const bool shared = std::is_const_v<T> && array.shape(0) == 1;
        if ((columns != any_size && width != columns) ||
            (!shared && array.shape(0) != (rows ? rows : rows_)))
            refuse(name, "shape");
        if constexpr (std::is_const_v<T>)
            table.data = static_cast<T*>(array.data());
        else
            table.data = static_cast<T*>(array.mutable_data());
        table.stride = shared ? 0 : width;
        table.columns = static_cast<int>(width);
    }

    template <class T>
    void required(Table<T>& table, const char* name, py::ssize_t columns, py::ssize_t rows = 0) {
        optional(table, name, columns, rows);
        if (!table) refuse(name, "value: it is missing");
    }

    void require_in_range(Table<const int> table, int least, py::ssize_t size) const {
        require_indices(table.data, (table.stride ? rows_ : 1) * table.columns, least, size);
    }

    void require_all_used() const { require(used_ == arrays_.size(), "a table is unknown"); }

  private:
    [[noreturn]] static void refuse(const char* name, const char* what) {
        throw std::invalid_argument(std::string(name) + " has the wrong " + what);
    }

    const py::dict& arrays_;
    py::ssize_t rows_;
    std::size_t used_ = 0;
};

grid::Problems read_problems(const py::dict& arrays, py::ssize_t count, const grid::Grid& grid) {
    Tables tables(arrays, count);
    grid::Problems given;
    const int buses = grid.size();
    tables.required(given.p_load, "p_load", buses);
    tables.required(given.q_load, "q_load", buses);
    tables.required(given.g_shunt, "g_shunt", buses);
    tables.required(given.b_shunt, "b_shunt", buses);
    tables.required(given.p_gen, "p_gen", grid.unit_count);
    tables.optional(given.level, "level", 1);
    tables.optional(given.outages, "outages", any_size);
    tables.require_in_range(given.outages, grid::none, grid.branch_count);
    tables.optional(given.tap_on, "tap_on", grid.tap_count);
    tables.optional(given.bank_bus, "bank_bus", any_size, 1);
    tables.require_in_range(given.bank_bus, 0, buses);
    if (given.bank_bus) tables.required(given.bank_mvar, "bank_mvar", given.bank_bus.columns);

    const py::ssize_t starts = py::len(arrays["start_vm"]);
    require(starts > 0, "there is no start");
    tables.optional(given.start_of, "start_of", 1);
    tables.require_in_range(given.start_of, 0, starts);
    tables.required(given.start_vm, "start_vm", buses, starts);
    tables.required(given.start_va_deg, "start_va_deg", buses, starts);
    tables.optional(given.start_modes, "start_modes", grid.control_count(), starts);
    tables.optional(given.start_g_shunt, "start_g_shunt", buses, 1);
    if (given.start_g_shunt) tables.required(given.start_b_shunt, "start_b_shunt", buses, 1);

    tables.optional(given.wants_margin, "wants_margin", 1);
    tables.optional(given.p_growth, "p_growth", buses, 1);
    if (given.p_growth) tables.required(given.q_growth, "q_growth", buses, 1);
    tables.optional(given.vm_reference, "vm_reference", buses, 1);
    if (given.vm_reference) {
        tables.required(given.vm_low, "vm_low", buses, 1);
        tables.required(given.vm_high, "vm_high", buses, 1);
    }
    tables.require_all_used();
    return given;
}

grid::Answers read_answers(const py::dict& arrays, py::ssize_t count, const grid::Grid& grid) {
    Tables tables(arrays, count);
    grid::Answers answers;
    tables.required(answers.status, "status", 1);
    tables.required(answers.fragile, "fragile", 1);
    tables.required(answers.islanded, "islanded", 1);
    tables.required(answers.iterations, "iterations", 1);
    tables.required(answers.factorisations, "factorisations", 1);
    tables.optional(answers.vm, "vm", grid.size());
    tables.optional(answers.va_deg, "va_deg", grid.size());
    tables.optional(answers.taps, "taps", grid.tap_count);
    tables.optional(answers.losses_mw, "losses_mw", 1);
    tables.optional(answers.sign, "sign", 1);
    tables.optional(answers.modes, "modes", grid.control_count());
    tables.optional(answers.profile, "profile", 1);
    if (answers.profile) tables.required(answers.violation, "violation", 1);
    tables.optional(answers.ending, "ending", 1);
    if (answers.ending) {
        tables.required(answers.lambda_max, "lambda_max", 1);
        tables.required(answers.weakest, "weakest", 1);
    }
    tables.optional(answers.mismatch, "mismatch", 3);
    tables.optional(answers.dv_dq, "dv_dq", grid.size());
    tables.optional(answers.last_tangent, "last_tangent", grid.size());
    tables.require_all_used();
    return answers;
}

class StoredCurve final : public grid::Curve {
  public:
    explicit StoredCurve(const grid::Grid& grid) : buses_(grid.size()), taps_(grid.tap_count) {}

    void record(int index, double loading, const double* vm, const double* taps, int control,
                grid::Mode mode) override {
        rows_.resize(index * columns());
        rows_.insert(rows_.end(), {loading, double(control), double(static_cast<int>(mode))});
        rows_.insert(rows_.end(), taps, taps + taps_);
        rows_.insert(rows_.end(), vm, vm + buses_);
    }

    Doubles to_array() const {
        return Doubles({rows_.size() / columns(), columns()}, rows_.data());
    }

  private:
    std::size_t columns() const { return 3 + taps_ + buses_; }

    std::size_t buses_, taps_;
    std::vector<double> rows_;
};

// Hands the matrix to a Python object with the same two methods.
class PythonLu final : public grid::PivotingLu {
  public:
    PythonLu(py::handle solver, const grid::Grid& grid)
        : solver_(solver), buses_(grid.size()), blocks_(buses_ + grid.neighbours.entries()) {}

    double factor(const double* blocks) override {
        py::gil_scoped_acquire locked;
        return solver_.attr("factor")(Doubles(4 * blocks_, blocks)).cast<double>();
    }

    void solve(double* x) override {
        py::gil_scoped_acquire locked;
        const auto solution = solver_.attr("solve")(Doubles(2 * buses_, x)).cast<Doubles>();
        require_shape(solution, {2 * buses_}, "the solution");
        std::copy_n(solution.data(), 2 * buses_, x);
    }

  private:
    py::handle solver_;
    py::ssize_t buses_, blocks_;
};

using OptionFields = std::tuple<double, bool, bool, bool, bool, bool, bool, double, double>;

grid::Options read_options(const OptionFields& fields) {
    const auto [tolerance, q_limits, release, hasty, loads_grow, skip, corrects, sign, step] =
        fields;
    const grid::Method method = corrects ? grid::Method::continuation : grid::Method::sensitivity;
    return {tolerance, q_limits, release, hasty, loads_grow, skip, method, sign, step};
}

void require_consistent(const grid::Task& task, grid::Kernel kernel) {
    const grid::Problems& given = task.problems;
    const grid::Answers& answers = task.answers;
    require(!given.wants_margin || answers.ending, "margins need somewhere to go");
    require(!answers.profile || given.vm_reference, "a profile needs a reference");
    require(kernel != grid::Kernel::near_start ||
                (given.start_g_shunt && answers.vm && answers.va_deg && answers.losses_mw),
            "the chord method lacks a table");
}

Doubles solve(const grid::Model& model, int kernel_number, const Array<std::int64_t>& rows,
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
    StoredCurve curve(grid);
    PythonLu lu(pivoting, grid);
    if (kernel == grid::Kernel::singly && task.answers.last_tangent) task.curve = &curve;
    if (kernel == grid::Kernel::singly && !pivoting.is_none()) task.pivoting = &lu;
    run_job(threads, progress, [&](Job& job) { grid::solve(job, task, kernel, row, listed); });
    return curve.to_array();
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
        .def("neighbours", &neighbours)
        .def("factor_blocks",
             [](const grid::Model& model) { return model.grid().pattern.upper.entries(); });
}

const Submodule submodule("grid", bind);

}  // namespace
}  // namespace gridlane::bindings
