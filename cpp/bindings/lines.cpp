#include "bindings/common.hpp"
#include "lines/anchors.hpp"
#include "lines/impedance.hpp"
#include "lines/methods.hpp"
#include "lines/packing.hpp"
#include "lines/roughness.hpp"

namespace gridlane::bindings {
namespace {

using lines::ModeArrays;
using Indices = Array<std::int64_t>;

constexpr py::ssize_t most_rows = 256;  // a cluster's label is one byte

// Keeps alive the arrays of a gridlane._lines.source.Source.
struct Source {
    explicit Source(const py::object& source) : frequency(source.attr("frequency")) {
        const py::ssize_t count = frequency.size(), n = source.attr("size").cast<int>();
        const py::ssize_t packed = n * (n + 1) / 2;
        require(n > 0 && n <= most_rows && count > 0, "no such sweep");
        view = {int(n), std::size_t(count), frequency.data(), nullptr, nullptr, 0, nullptr, nullptr,
                nullptr};
        z = Complexes(source.attr("z")), y = Complexes(source.attr("y"));
        if (source.attr("edges").is_none()) {
            require_shape(z, {count, packed}, "z");
            require_shape(y, {count, packed}, "y");
            view.z = pairs(z), view.y = pairs(y);
            return;
        }
        edges = Doubles(source.attr("edges"));
        require_shape(edges, {any_size, 2}, "edges");
        require_shape(z, {edges.shape(0), lines::chebyshev_terms, packed}, "z");
        require_shape(y, {packed}, "y");
        require((view.panels = edges.shape(0)) > 0, "no panels");
        view.edges = edges.data(), view.coefficients = pairs(z), view.capacitance = pairs(y);
    }

    Complexes matrices() const { return Complexes({frequency.size(), size(), size()}); }
    py::ssize_t size() const { return view.n; }

    Doubles frequency, edges;
    Complexes z, y;
    lines::Matrices view;
};

struct Modes {
    explicit Modes(const Source& source)
        : eigenvalues({source.frequency.size(), source.size()}),
          ti(source.matrices()),
          tv(source.matrices()),
          view{mutable_pairs(eigenvalues), mutable_pairs(ti), mutable_pairs(tv)} {}

    py::tuple with(std::size_t count) const { return py::make_tuple(eigenvalues, ti, tv, count); }

    Complexes eigenvalues, ti, tv;
    ModeArrays view;
};

template <class Kernel>
void run_sweep(int threads, const py::object& progress, const Kernel& kernel) {
    try {
        run_job(threads, progress, kernel);
    } catch (const lines::Defective& failure) {
        py::set_error(PyExc_ArithmeticError, py::float_(failure.frequency));
        throw py::error_already_set();
    }
}

Complexes primitive_impedance(const Doubles& places, const Doubles& tubes, const Ints& cable_of,
                              bool buried, const Doubles& frequency, const Complexes& conductivity,
                              int threads) {
    const py::ssize_t size = cable_of.size(), count = frequency.size();
    require_shape(places, {any_size, 3}, "places");
    require_shape(tubes, {size, 5}, "tubes");
    require_shape(conductivity, {count}, "conductivity");
    std::vector<lines::Cable> cables;
    for (py::ssize_t i = 0; i < places.shape(0); ++i)
        cables.push_back({places.at(i, 0), places.at(i, 1), places.at(i, 2), {}});
    for (py::ssize_t i = 0; i < size; ++i) {
        const double* tube = tubes.data(i);
        cables.at(cable_of.at(i)).tubes.push_back({tube[0], tube[1], tube[2], tube[3], tube[4]});
    }
    Complexes z({count, size, size});
    lines::Number* const out = z.mutable_data();
    const Scipy& routines = scipy();
    run_job(threads, py::none(), [&](Job& job) {
        parallel_for(job, count, [&](std::size_t k, int) {
            lines::primitive_impedance(routines, cables, buried, frequency.data()[k],
                                       conductivity.data()[k], out + k * size * size);
        });
    });
    return z;
}

py::tuple pack(const Complexes& full, int threads) {
    require(full.ndim() == 3 && full.shape(1) == full.shape(2), "matrices must be square");
    const py::ssize_t count = full.shape(0), n = full.shape(1), size = n * (n + 1) / 2;
    Complexes packed({count, size});
    Bools sound(count);
    lines::Number* const out = packed.mutable_data();
    bool* const flags = sound.mutable_data();
    run_job(threads, py::none(), [&](Job& job) {
        lines::for_stretches(job, int(n), count, [&](std::size_t first, std::size_t last) {
            for (std::size_t k = first; k < last; ++k)
                flags[k] = lines::pack_symmetric(int(n), full.data() + k * n * n, out + k * size);
        });
    });
    return py::make_tuple(packed, sound);
}

py::tuple evaluate(const py::object& given, int threads) {
    const Source source(given);
    Complexes z = source.matrices(), y = source.matrices();
    double *const z_out = mutable_pairs(z), *const y_out = mutable_pairs(y);
    run_job(threads, py::none(), [&](Job& job) {
        lines::for_stretches(job, source.view.n, source.view.count,
                             [&](std::size_t first, std::size_t last) {
                                 line_kernels().evaluate(source.view, first, last, z_out, y_out);
                             });
    });
    return py::make_tuple(z, y);
}

py::tuple find_anchors(const py::object& given) {
    const Source source(given);
    const Scipy& routines = scipy();
    lines::Anchors found;
    run_sweep(1, py::none(), [&](Job& job) { found = find_anchors(routines, source.view, job); });
    const py::ssize_t count = found.index.size(), n = source.size();
    return py::make_tuple(
        Indices(count, found.index.data()), Complexes({count, n, n}, found.q.data()),
        Complexes({count, n}, found.eigenvalues.data()), Complexes({count, n, n}, found.ti.data()),
        Complexes({count, n, n}, found.tv.data()), found.fallbacks);
}

py::tuple fill(const py::object& given, const Indices& index, const Complexes& q,
               const Complexes& eigenvalues, const Complexes& ti, const Complexes& tv,
               const std::string& method, std::uint64_t seed, int threads,
               const py::object& progress) {
    const Source source(given);
    const py::ssize_t count = index.size(), n = source.size();
    for (const Complexes* matrices : {&q, &ti, &tv})
        require_shape(*matrices, {count, n, n}, "q, t");
    require_shape(eigenvalues, {count, n}, "eigenvalues");
    bool spans =
        count > 0 && index.at(0) == 0 && index.at(count - 1) + 1 == source.frequency.size();
    for (py::ssize_t a = 1; a < count; ++a) spans = spans && index.at(a) > index.at(a - 1);
    require(spans, "the anchors must span the frequencies");

    const lines::AnchorView anchors{index.data(), pairs(q), pairs(eigenvalues), pairs(ti)};
    const Modes modes(source);
    const Scipy& routines = scipy();
    std::size_t fallbacks = 0;
    run_sweep(threads, progress, [&](Job& job) {
        fallbacks = fill_between(routines, source.view, anchors, pairs(tv), count, modes.view, job);
        if (method != "jacobi") triangularise(source.view, method == "pso", seed, modes.view, job);
    });
    return modes.with(fallbacks);
}

py::tuple baseline(const py::object& given, const std::string& method, int threads,
                   const py::object& progress) {
    const Source source(given);
    const Modes modes(source);
    const Scipy& routines = scipy();
    std::size_t unconverged = 0;
    run_sweep(threads, progress, [&](Job& job) {
        if (method == "qr") return library_sweep(routines, source.view, modes.view, job);
        unconverged = follow_modes(routines, source.view, method == "levenberg", modes.view, job);
    });
    return modes.with(unconverged);
}

Doubles residual(const py::object& given, const Complexes& eigenvalues, const Complexes& ti,
                 int threads, const py::object& progress) {
    const Source source(given);
    const py::ssize_t count = source.frequency.size(), n = source.size();
    require_shape(eigenvalues, {count, n}, "eigenvalues");
    require_shape(ti, {count, n, n}, "ti");
    Doubles residual(count);
    double* const out = residual.mutable_data();
    run_job(threads, progress, [&](Job& job) {
        lines::for_stretches(job, source.view.n, source.view.count,
                             [&](std::size_t first, std::size_t last) {
                                 line_kernels().residual(source.view, first, last,
                                                         pairs(eigenvalues), pairs(ti), out, job);
                             });
    });
    return residual;
}

Doubles roughness(const Doubles& frequency, const Complexes& ti, int threads) {
    require(ti.ndim() == 3 && ti.shape(1) > 0, "ti must hold matrices");
    const py::ssize_t count = frequency.size(), n = ti.shape(1);
    require_shape(ti, {count, n, n}, "ti");
    Doubles roughness(count);
    double* const out = roughness.mutable_data();
    run_job(threads, py::none(), [&](Job& job) {
        lines::for_stretches(job, int(n), count, [&](py::ssize_t first, py::ssize_t last) {
            for (py::ssize_t k = first; k < last; ++k)
                out[k] = k > 0 && k + 1 < count
                             ? lines::roughness(int(n), frequency.data(), ti.data(), k)
                             : 0;
        });
    });
    return roughness;
}

const Submodule submodule("lines", [](py::module_& module) {
    module.attr("CHEBYSHEV_TERMS") = lines::chebyshev_terms;
    module.attr("MOST_ROWS") = most_rows;
    module.def("primitive_impedance", primitive_impedance);
    module.def("pack", pack);
    module.def("evaluate", evaluate);
    module.def("find_anchors", find_anchors);
    module.def("fill", fill);
    module.def("baseline", baseline);
    module.def("residual", residual);
    module.def("roughness", roughness);
});

}  // namespace
}  // namespace gridlane::bindings
