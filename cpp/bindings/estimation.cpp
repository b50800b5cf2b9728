#include <algorithm>
#include <memory>
#include <vector>

#include "bindings/common.hpp"
#include "estimation/kernels.hpp"
#include "estimation/model.hpp"
#include "estimation/observability.hpp"

namespace gridlane::bindings {
namespace {

using namespace estimation;
using Longs = Array<std::int64_t>;
using Bytes = Array<std::uint8_t>;

template <class T>
bool all_below(const Array<T>& array, py::ssize_t limit) {
    return std::all_of(array.data(), array.data() + array.size(), [limit](T index) {
        return static_cast<std::size_t>(index) < static_cast<std::size_t>(limit);
    });
}

template <class T>
Array<T> as_array(const std::vector<T>& values) {
    return Array<T>(values.size(), values.data());
}

Doubles filled(std::vector<py::ssize_t> shape, double value) {
    Doubles array(std::move(shape));
    std::fill_n(array.mutable_data(), array.size(), value);
    return array;
}

template <class Call>
auto without_gil(const Call& call) {
    py::gil_scoped_release unlocked;
    return call();
}

void check_rows(const Grid& grid, const Table& table) {
    for (int row = 0; row < table.rows; ++row) {
        const std::int64_t bus = table.bus[row], far = table.far[row];
        if (table.kind[row] == Kind::dva)
            require(far >= 0 && far < grid.buses && far != bus, "a dva row has a wrong bus");
        if (table.kind[row] >= Kind::pf)
            require(
                far >= 0 && far < grid.branches && (grid.from[far] == bus || grid.to[far] == bus),
                "a row has a wrong branch");
    }
}

std::unique_ptr<Model> make_model(const Bytes& role, const Complexes& shunt, const Longs& from,
                                  const Longs& to, const Bools& closed, const Doubles& shift,
                                  const Complexes& admittances, const Bytes& kind, const Longs& bus,
                                  const Longs& far) {
    const py::ssize_t buses = role.size(), branches = from.size(), rows = kind.size();
    require_shape(shunt, {buses}, "shunt");
    require_shape(to, {branches}, "to");
    require_shape(closed, {branches}, "closed");
    require_shape(shift, {branches}, "shift");
    require_shape(admittances, {4, branches}, "admittances");
    require_shape(bus, {rows}, "bus");
    require_shape(far, {rows}, "far");
    require(all_below(from, buses) && all_below(to, buses) && all_below(bus, buses), "no such bus");
    require(all_below(kind, static_cast<int>(Kind::ia) + 1), "no such kind");
    const Admittance* const y = admittances.data();
    const Grid grid{static_cast<int>(buses),
                    static_cast<int>(branches),
                    reinterpret_cast<const Role*>(role.data()),
                    shunt.data(),
                    from.data(),
                    to.data(),
                    closed.data(),
                    shift.data(),
                    y,
                    y + branches,
                    y + 2 * branches,
                    y + 3 * branches};
    const Table table{static_cast<int>(rows), reinterpret_cast<const Kind*>(kind.data()),
                      bus.data(), far.data()};
    check_rows(grid, table);
    return without_gil([&] { return std::make_unique<Model>(grid, table); });
}

// A model with readings, weights and a state: what every kernel starts from.
class ModelAt {
  public:
    ModelAt(const Model& model, const Doubles& value, const Doubles& weight, Bools pinned,
            Doubles vm, Doubles va, int start, bool faint)
        : layout_(model.layout()),
          value_(padded(value)),
          weight_(padded(weight)),
          pinned_(std::move(pinned)),
          vm_(std::move(vm)),
          va_(std::move(va)),
          point_{{weight_.data(), pinned_.data(), faint},
                 value_.data(),
                 vm_.data(),
                 va_.data(),
                 static_cast<Start>(start)} {
        require_shape(pinned_, {layout_.parts}, "pinned");
        require_shape(vm_, {layout_.file_buses}, "vm");
        require_shape(va_, {layout_.file_buses}, "va");
    }

    py::tuple solve() const {
        Doubles vm = per_bus(), va = per_bus();
        const Outcome outcome = without_gil(
            [&] { return kernels().solve(layout_, point_, vm.mutable_data(), va.mutable_data()); });
        return py::make_tuple(outcome.converged, vm, va, outcome.objective, outcome.iterations);
    }

    py::object residuals() const {
        Doubles residual = per_row();
        without_gil([&] { kernels().residuals(layout_, point_, residual.mutable_data()); });
        return unpadded(residual);
    }

    py::tuple jacobian() const {
        const py::ssize_t entries = 4 * static_cast<py::ssize_t>(layout_.terms);
        Doubles entry(entries);
        Ints row(entries), column(entries);
        without_gil([&] {
            kernels().jacobian(layout_, point_, entry.mutable_data(), row.mutable_data(),
                               column.mutable_data());
        });
        return py::make_tuple(entry, row, column);
    }

    py::tuple solve_gain(const Doubles& weight, const Doubles& right) const {
        const std::vector<double> w = padded(weight);
        require_shape(right, {2 * layout_.file_buses}, "right");
        Doubles x(right.size(), right.data());
        const double pivot = without_gil(
            [&] { return kernels().solve_gain(layout_, point_, w.data(), x.mutable_data()); });
        return py::make_tuple(x, pivot);
    }

    py::tuple uncertainty(const Doubles& weight) const {
        const std::vector<double> w = padded(weight);
        Doubles vm = per_bus(), va = per_bus(), fitted = per_row(), gross = per_row();
        const Uncertainty out{vm.mutable_data(), va.mutable_data(), fitted.mutable_data(),
                              gross.mutable_data()};
        const double pivot =
            without_gil([&] { return kernels().uncertainty(layout_, point_, w.data(), out); });
        return py::make_tuple(vm, va, unpadded(fitted), unpadded(gross), pivot);
    }

    py::tuple solve_batch(const Doubles& values, const Doubles& scale, int threads,
                          py::object progress) const {
        require_shape(values, {any_size, layout_.rows}, "values");
        require_shape(scale, {layout_.rows}, "scale");
        const py::ssize_t count = values.shape(0);
        Doubles vm = filled({count, layout_.file_buses}, not_a_number), objective(count);
        Doubles va_deg = filled({count, layout_.file_buses}, not_a_number);
        Ints iterations(count);
        const Batch batch{static_cast<std::size_t>(count),
                          values.data(),
                          scale.data(),
                          vm.mutable_data(),
                          va_deg.mutable_data(),
                          objective.mutable_data(),
                          iterations.mutable_data()};
        run_job(threads, progress,
                [&](Job& job) { kernels().solve_batch(layout_, point_, batch, job); });
        return py::make_tuple(vm, va_deg, objective, iterations);
    }

    py::tuple rate_designs(const Bools& designs, const Ints& gene_of_row, int meter_genes,
                           double ridge, bool exchange, int threads) const {
        require_shape(designs, {any_size, any_size}, "designs");
        require_shape(gene_of_row, {layout_.rows}, "gene_of_row");
        const DesignSpace space{gene_of_row.data(), static_cast<int>(designs.shape(1)), meter_genes,
                                ridge};
        require(all_below(gene_of_row, space.genes + 1) && meter_genes >= 0 &&
                    meter_genes <= space.genes,
                "no such gene");
        Bools present({designs.shape(0), designs.shape(1)}, designs.data());
        Doubles variance(designs.shape(0));
        const Designs out{static_cast<std::size_t>(designs.shape(0)), present.mutable_data(),
                          variance.mutable_data()};
        const auto kernel = exchange ? kernels().exchange_meters : kernels().score_designs;
        run_job(threads, py::none(), [&](Job& job) { kernel(layout_, point_, space, out, job); });
        return py::make_tuple(present, variance);
    }

  private:
    static const EstimationKernels& kernels() { return estimation_kernels(); }

    std::vector<double> padded(const Doubles& array) const {
        require_shape(array, {layout_.rows}, "an array over the rows");
        std::vector<double> values(layout_.rows + 1);
        std::copy_n(array.data(), layout_.rows, values.data());
        return values;
    }
    py::object unpadded(const Doubles& array) const { return array[py::slice(0, layout_.rows, 1)]; }
    Doubles per_bus() const { return filled({layout_.file_buses}, not_a_number); }
    Doubles per_row() const { return filled({layout_.rows + 1}, not_a_number); }

    const Layout& layout_;
    std::vector<double> value_, weight_;
    Bools pinned_;
    Doubles vm_, va_;
    Point point_;
};

py::tuple analyse(const Model& model, bool angles) {
    const Observability found = without_gil(
        [&] { return analyse_observability(model, angles ? Unknown::angle : Unknown::magnitude); });
    return py::make_tuple(as_array(found.island), as_array(found.undetermined),
                          as_array(found.critical_rows));
}

void bind(py::module_& module) {
    module.attr("TOLERANCE") = tolerance;
    module.attr("LAST_DECREASE") = last_decrease;
    module.attr("MOST_ITERATIONS") = most_iterations;
    module.attr("LEAST_PIVOT") = least_pivot;
    module.attr("FAINT_SIGMAS") = faint_sigmas;
    py::class_<Model>(module, "Model")
        .def(py::init(&make_model))
        .def("part", [](const Model& m) { return as_array(m.parts().of_bus); })
        .def("reference", [](const Model& m) { return as_array(m.parts().reference); })
        .def("shift", [](const Model& m) { return as_array(m.parts().shift); })
        .def("ignored_rows", [](const Model& m) { return as_array(m.ignored_rows()); })
        .def("clock",
             [](const Model& m) {
                 const auto* const clock = reinterpret_cast<const std::uint8_t*>(m.layout().clock);
                 return Bytes(m.layout().parts, clock);
             })
        .def(
            "blocks",
            [](const Model& m) { return m.layout().gain.size() + m.layout().gain.upper.entries(); })
        .def("is_observable",
             [](const Model& m) {
                 return without_gil([&] {
                     return is_observable(m, Unknown::angle) &&
                            is_observable(m, Unknown::magnitude);
                 });
             })
        .def("analyse", &analyse);
    py::class_<ModelAt>(module, "ModelAt")
        .def(py::init<const Model&, const Doubles&, const Doubles&, Bools, Doubles, Doubles, int,
                      bool>(),
             py::keep_alive<1, 2>())
        .def("solve", &ModelAt::solve)
        .def("residuals", &ModelAt::residuals)
        .def("jacobian", &ModelAt::jacobian)
        .def("solve_gain", &ModelAt::solve_gain)
        .def("uncertainty", &ModelAt::uncertainty)
        .def("solve_batch", &ModelAt::solve_batch)
        .def("rate_designs", &ModelAt::rate_designs);
}

const Submodule submodule("estimation", bind);

}  // namespace
}  // namespace gridlane::bindings
