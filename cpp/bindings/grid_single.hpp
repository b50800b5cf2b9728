// A single problem whose tables are checked once, since on a small network that would take longer
// than solving it.
#pragma once
#include <algorithm>
#include <vector>

#include "bindings/grid_tables.hpp"
#include "grid/plausibility.hpp"
#include "grid/solve.hpp"

namespace gridlane::bindings {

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

class SingleProblem {
  public:
    SingleProblem(const grid::Model& model, const py::dict& tables)
        : tables_(tables.attr("copy")()),
          grid_(model.grid()),
          problems_(read_problems(tables_, 1, grid_)) {}

    // Returns the fields of `Solution` in _grid/single.py.
    py::tuple solve(const OptionFields& options, const py::object& pivoting) const {
        grid::Task task{grid_, problems_, read_options(options), {}};
        Scalars found;
        found.attach(task.answers);
        const auto vm = new_row(task.answers.vm, grid_.size());
        const auto va_deg = new_row(task.answers.va_deg, grid_.size());
        const auto taps = new_row(task.answers.taps, grid_.tap_count);
        const auto modes =
            new_row<grid::Mode, std::int8_t>(task.answers.modes, grid_.control_count());
        py::object dv_dq = py::none(), last_tangent = py::none();
        StoredCurve curve(grid_);
        if (problems_.wants_margin) {
            dv_dq = new_row(task.answers.dv_dq, grid_.size());
            last_tangent = new_row(task.answers.last_tangent, grid_.size());
            task.curve = &curve;
        }
        PythonLu lu(pivoting, grid_);
        if (!pivoting.is_none()) task.pivoting = &lu;
        const std::int64_t row = 0;
        run_job(1, py::none(),
                [&](Job& job) { grid::solve(job, task, grid::Kernel::singly, &row, 1); });

        py::object margin = py::none();
        if (task.curve)
            margin = py::make_tuple(static_cast<int>(found.ending), found.lambda_max, found.weakest,
                                    curve.to_array(), dv_dq, last_tangent);
        const bool solved = found.status == grid::Status::solved;
        const double lowest = solved ? grid::lowest_magnitude(grid_, task.answers.vm[0]) : 0.0;
        const bool overturned =
            solved && grid::has_overturned_branch(grid_, task.answers.va_deg[0]);
        return py::make_tuple(static_cast<int>(found.status), found.fragile, found.iterations,
                              found.factorisations, found.sign, static_cast<int>(found.mismatch[0]),
                              found.mismatch[1], found.mismatch[2], found.losses_mw, lowest,
                              overturned, vm, va_deg, taps, modes, margin,
                              task.pivoting != nullptr);
    }

  private:
    struct Scalars {
        grid::Status status = grid::Status::unsolved;
        grid::Ending ending = grid::Ending::untraced;
        bool fragile = false, islanded = false;
        int iterations = 0, factorisations = 0, weakest = grid::none;
        double sign = 0.0, losses_mw = 0.0, lambda_max = 0.0, mismatch[3] = {};

        void attach(grid::Answers& answers) {
            answers.status.data = &status;
            answers.ending.data = &ending;
            answers.fragile.data = &fragile;
            answers.islanded.data = &islanded;
            answers.iterations.data = &iterations;
            answers.factorisations.data = &factorisations;
            answers.weakest.data = &weakest;
            answers.sign.data = &sign;
            answers.losses_mw.data = &losses_mw;
            answers.lambda_max.data = &lambda_max;
            answers.mismatch.data = mismatch;
        }
    };

    template <class T, class Stored = T>
    static py::array_t<Stored> new_row(grid::Table<T>& table, int columns) {
        py::array_t<Stored> row(columns);
        table = {reinterpret_cast<T*>(row.mutable_data()), 0, columns};
        return row;
    }

    py::dict tables_;  // keeps the arrays alive
    grid::Grid grid_;
    grid::Problems problems_;
};

}  // namespace gridlane::bindings
