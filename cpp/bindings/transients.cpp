// _core.transients: vector fitting, the passivity margin, and steps in time.
#include <algorithm>
#include <vector>

#include "bindings/common.hpp"
#include "transients/fitting.hpp"
#include "transients/passivity.hpp"
#include "transients/stepping.hpp"

namespace gridlane::bindings {
namespace {

constexpr std::size_t frequencies_per_chunk = 256;

int size_of(const py::array& array, int axis = 0) {
    require(axis < array.ndim(), "an array has too few axes");
    return static_cast<int>(array.shape(axis));
}

int pole_count(const Complexes& poles) {
    require_shape(poles, {any_size}, "poles");
    const int count = size_of(poles);
    for (int k = 0; k < count; ++k)
        if (const auto pole = poles.at(k); pole.imag() != 0.0)
            require(pole.imag() > 0.0 && ++k < count && poles.at(k) == conj(pole),
                    "poles must be real or in adjacent conjugate pairs");
    return count;
}

void require_within(const Ints& values, py::ssize_t least, py::ssize_t end, const char* message) {
    require(std::all_of(values.data(), values.data() + values.size(),
                        [&](int value) { return least <= value && value < end; }),
            message);
}

FitProblem fit_problem(const Doubles& omega, const Complexes& values, const Doubles& weights,
                       bool constant) {
    require_shape(values, {omega.size(), any_size}, "values");
    const int samples = size_of(omega), responses = size_of(values, 1);
    const bool shared = weights.ndim() == 1;
    require(samples > 0 && responses > 0, "there is nothing to fit");
    require(size_of(weights) == samples && weights.size() == samples * (shared ? 1LL : responses),
            "weights has the wrong shape");
    return {static_cast<std::size_t>(samples),
            responses,
            omega.data(),
            pairs(values),
            weights.data(),
            shared,
            constant};
}

py::tuple relocate(const Doubles& omega, const Complexes& values, const Doubles& weights,
                   const Complexes& start, bool constant, int iterations, int patience) {
    const FitProblem problem = fit_problem(omega, values, weights, constant);
    const int count = pole_count(start);
    require(count > 0, "there are no poles to move");
    Complexes poles(count, start.data());
    double* const moved = mutable_pairs(poles);
    const Scipy& routines = scipy();
    double residual = 0.0;
    run_job(1, py::none(), [&](Job& job) {
        residual = relocate_poles(problem, moved, count, iterations, patience, routines, job);
    });
    return py::make_tuple(poles, residual);
}

py::tuple coefficients(const Doubles& omega, const Complexes& values, const Doubles& weights,
                       const Complexes& poles, bool constant) {
    const FitProblem problem = fit_problem(omega, values, weights, constant);
    const int count = pole_count(poles);
    Doubles result({problem.responses, count + constant});
    double* const out = result.mutable_data();
    double residual;
    {
        py::gil_scoped_release unlocked;
        residual = fitting_kernels().coefficients(problem, pairs(poles), count, out);
    }
    return py::make_tuple(result, residual);
}

Doubles margins(const Complexes& yc_poles, const Doubles& yc_coefficients, const Complexes& h_poles,
                const Doubles& h_coefficients, const Ints& h_groups, const Doubles& omega,
                const Complexes& delays, int threads) {
    const int n = size_of(h_coefficients, 1), groups = size_of(delays, 1);
    const RationalLine line{n,
                            pole_count(yc_poles),
                            pole_count(h_poles),
                            groups,
                            pairs(yc_poles),
                            yc_coefficients.data(),
                            pairs(h_poles),
                            h_coefficients.data(),
                            h_groups.data()};
    require_shape(yc_coefficients, {line.yc_count + 1, n, n}, "yc_coefficients");
    require_shape(h_coefficients, {line.h_count, n, n}, "h_coefficients");
    require_shape(h_groups, {line.h_count}, "h_groups");
    require_within(h_groups, 0, groups, "no such delay group");
    require_shape(delays, {omega.size(), groups}, "delays");
    const std::size_t count = omega.size(), chunk = frequencies_per_chunk;
    Doubles result(omega.size());
    double* const out = result.mutable_data();
    run_job(threads, py::none(), [&](Job& job) {
        parallel_for(job, (count + chunk - 1) / chunk, [&](std::size_t index, int) {
            const std::size_t first = index * chunk;
            passivity_kernels().margins(line, omega.data() + first,
                                        pairs(delays) + 2 * first * groups,
                                        std::min(chunk, count - first), out + first);
        });
    });
    return result;
}

// The array that `owner` holds under this name, never a converted copy: the kernel writes to some.
template <class T>
Array<T> held(py::handle owner, const char* name, std::initializer_list<py::ssize_t> shape) {
    const py::object value = owner.attr(name);
    require(py::isinstance<Array<T>>(value), "a section's arrays must be contiguous and typed");
    const auto array = py::reinterpret_borrow<Array<T>>(value);
    require_shape(array, shape, name);
    return array;
}

PoleBank pole_bank(py::handle bank, int n, int groups) {
    const Ints inputs = held<std::int32_t>(bank, "inputs", {any_size});
    const int blocks = size_of(inputs);
    require(blocks > 0, "a bank needs poles");
    require_within(inputs, 0, groups, "no such delay group");
    return {blocks,
            inputs.data(),
            held<double>(bank, "decay", {blocks, pole_block}).data(),
            held<double>(bank, "coupling", {blocks, pole_block}).data(),
            held<double>(bank, "gains", {n, blocks, n, pole_block}).data(),
            held<double>(bank, "states", {2, blocks, n, pole_block}).mutable_data()};
}

Section section_of(py::handle section, int n) {
    const Ints whole_steps = held<std::int32_t>(section, "whole_steps", {any_size});
    Doubles waves = held<double>(section, "waves", {any_size, 2, n});
    const int groups = size_of(whole_steps);
    require_within(whole_steps, 1, waves.shape(0) - 1, "a delay does not fit its memory");
    return {pole_bank(section.attr("yc"), n, 1),
            pole_bank(section.attr("h"), n, groups),
            groups,
            whole_steps.data(),
            held<double>(section, "fractions", {groups}).data(),
            static_cast<std::size_t>(waves.shape(0)),
            waves.mutable_data(),
            held<double>(section, "voltages", {2, n}).mutable_data()};
}

void advance(const py::list& held_sections, int n, const Doubles& columns, Doubles lumped,
             const Doubles& drive, std::size_t first_step, std::size_t every, Doubles outputs) {
    std::vector<Section> sections;
    for (const py::handle section : held_sections) sections.push_back(section_of(section, n));
    const int count = static_cast<int>(sections.size()), ports = 2 * n * count;
    require((count == 1 || count == 2) && n > 0 && every > 0, "no such bench");
    const Bench bench{n,
                      count,
                      size_of(lumped),
                      size_of(drive, 1),
                      size_of(outputs, 1),
                      sections.data(),
                      columns.data(),
                      lumped.mutable_data()};
    require_shape(
        columns,
        {ports + bench.lumped_count + bench.drives, 2 * ports + bench.lumped_count + bench.outputs},
        "columns");
    const std::size_t steps = drive.shape(0), rows = outputs.shape(0);
    require((first_step + steps + every - 1) / every <= rows, "outputs is too short");
    double* const out = outputs.mutable_data();
    py::gil_scoped_release unlocked;
    stepping_kernels().advance(bench, first_step, steps, drive.data(), every, out);
}

void bind(py::module_& module) {
    using py::arg;
    module.attr("POLE_BLOCK") = pole_block;
    module.def("relocate", relocate);
    module.def("coefficients", coefficients);
    module.def("margins", margins);
    module.def("advance", advance, arg("sections"), arg("n"), arg("columns"),
               arg("lumped").noconvert(), arg("drive"), arg("first_step"), arg("every"),
               arg("outputs").noconvert());
}

const Submodule submodule("transients", bind);

}  // namespace
}  // namespace gridlane::bindings
