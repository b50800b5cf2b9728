// Reads a grid::Task's tables and options from Python objects.
#pragma once
#include <pybind11/stl.h>

#include <tuple>
#include <type_traits>

#include "bindings/grid_model.hpp"
#include "grid/task.hpp"

namespace gridlane::bindings {

// A dictionary of arrays whose memory the kernels use in place, one row per problem.
class Tables {
  public:
    Tables(const py::dict& arrays, py::ssize_t rows) : arrays_(arrays), rows_(rows) {}

    // An input may have a single row for all problems; `rows` overrides the number of problems.
    template <class T>
    void optional(grid::Table<T>& table, const char* name, py::ssize_t columns,
                  py::ssize_t rows = 0) {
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
    void required(grid::Table<T>& table, const char* name, py::ssize_t columns,
                  py::ssize_t rows = 0) {
        optional(table, name, columns, rows);
        if (!table) refuse(name, "value: it is missing");
    }

    void require_in_range(grid::Table<const int> table, int least, py::ssize_t size) const {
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

inline grid::Problems read_problems(const py::dict& arrays, py::ssize_t count,
                                    const grid::Grid& grid) {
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

inline grid::Answers read_answers(const py::dict& arrays, py::ssize_t count,
                                  const grid::Grid& grid) {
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
    tables.optional(answers.modes, "modes", grid.control_count());
    tables.optional(answers.profile, "profile", 1);
    if (answers.profile) tables.required(answers.violation, "violation", 1);
    tables.optional(answers.ending, "ending", 1);
    if (answers.ending) {
        tables.required(answers.lambda_max, "lambda_max", 1);
        tables.required(answers.weakest, "weakest", 1);
    }
    tables.require_all_used();
    return answers;
}

using OptionFields = std::tuple<double, bool, bool, bool, bool, bool, bool, double, double>;

inline grid::Options read_options(const OptionFields& fields) {
    const auto [tolerance, q_limits, release, hasty, loads_grow, skip, corrects, sign, step] =
        fields;
    const grid::Method method = corrects ? grid::Method::continuation : grid::Method::sensitivity;
    return {tolerance, q_limits, release, hasty, loads_grow, skip, method, sign, step};
}

}  // namespace gridlane::bindings
