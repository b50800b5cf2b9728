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
using Bytes = Array<std::uint8_t>;

template <class T>
bool all_below(const T* index, int count, int limit) {
    std::size_t largest = 0;
    for (int k = 0; k < count; ++k) largest = std::max(largest, static_cast<std::size_t>(index[k]));
    return count == 0 || largest < static_cast<std::size_t>(limit);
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

// The array attributes of one object, checked for their length and kept alive.
class Columns {
  public:
    explicit Columns(py::object owner) : owner_(std::move(owner)) {}

    int length(const char* name) const { return static_cast<int>(py::len(owner_.attr(name))); }

    template <class T>
    const T* get(const char* name, int length) {
        const Array<T> column(owner_.attr(name));
        require_shape(column, {length}, name);
        kept_.push_back(column);
        return column.data();
    }

    const std::int64_t* positions(const char* name, int length, int limit) {
        const std::int64_t* const column = get<std::int64_t>(name, length);
        require(all_below(column, length, limit), "a position is out of range");
        return column;
    }

  private:
    py::object owner_;
    std::vector<py::object> kept_;
};

NetworkColumns network_columns(Columns& net, double base_mva) {
    const int buses = net.length("bus"), units = net.length("gen_bus"), branches = net.length("r");
    return {buses,
            units,
            branches,
            base_mva,
            net.get<std::int64_t>("bus", buses),
            net.get<std::int64_t>("bus_type", buses),
            net.get<double>("g_shunt", buses),
            net.get<double>("b_shunt", buses),
            net.positions("gen_index", units, buses),
            net.get<bool>("gen_in_service", units),
            net.positions("from_index", branches, buses),
            net.positions("to_index", branches, buses),
            net.get<bool>("branch_in_service", branches),
            net.get<double>("r", branches),
            net.get<double>("x", branches),
            net.get<double>("b", branches),
            net.get<double>("tap", branches),
            net.get<double>("shift_deg", branches),
            net.get<Admittance>("shunt_from", branches),
            net.get<Admittance>("shunt_to", branches)};
}

// Raises LookupError(row) for a row that names what the network lacks.
std::unique_ptr<Model> make_model(py::object network, py::object measurements) {
    Columns of_network(network), of_table(measurements);
    const NetworkColumns net = network_columns(of_network, network.attr("base_mva").cast<double>());
    const int rows = of_table.length("bus");
    const std::uint8_t* const kind = of_table.get<std::uint8_t>("_kind", rows);
    require(all_below(kind, rows, static_cast<int>(Kind::ia) + 1), "no such kind");
    const TableColumns names{
        rows, reinterpret_cast<const Kind*>(kind), of_table.get<std::int64_t>("bus", rows),
        of_table.get<std::int64_t>("to_bus", rows), of_table.get<std::int64_t>("circuit", rows)};
    try {
        py::gil_scoped_release unlocked;
        const Grid grid(net);
        return std::make_unique<Model>(grid, Table(grid, names));
    } catch (const UnknownPlace& unknown) {
        py::set_error(PyExc_LookupError, py::int_(unknown.row));
        throw py::error_already_set();
    }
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
        require(all_below(gene_of_row.data(), layout_.rows, space.genes + 1) && meter_genes >= 0 &&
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

py::tuple flat_start(const Model& model, const Doubles& va_deg) {
    const Layout& layout = model.layout();
    require_shape(va_deg, {layout.file_buses}, "va_deg");
    Bools pinned(layout.parts);
    Doubles va(layout.file_buses);
    model.flat_start(va_deg.data(), pinned.mutable_data(), va.mutable_data());
    return py::make_tuple(pinned, filled({layout.file_buses}, 1.0), va);
}

Doubles weights(const Model& model, const Doubles& sigma) {
    require_shape(sigma, {model.layout().rows}, "sigma");
    Doubles weight(sigma.size());
    model.weights(sigma.data(), weight.mutable_data());
    return weight;
}

// The rows of some weight, less two for each live bus.
py::ssize_t spare_rows(const Model& model, const Doubles& weight) {
    const py::ssize_t left_out = std::count(weight.data(), weight.data() + weight.size(), 0.0);
    return weight.size() - left_out - 2 * model.layout().gain.size();
}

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
        .def("bus_of_row", [](const Model& m) { return as_array(m.bus_of_row()); })
        .def("part", [](const Model& m) { return as_array(m.parts().of_bus); })
        .def("reference", [](const Model& m) { return as_array(m.parts().reference); })
        .def("flat_start", &flat_start)
        .def("weights", &weights)
        .def("spare_rows", &spare_rows)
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
