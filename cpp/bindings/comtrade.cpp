#include "relay/comtrade.hpp"

#include <pybind11/stl.h>

#include "bindings/common.hpp"

namespace gridlane::bindings {
namespace {

using namespace comtrade;
using Bytes = py::array_t<std::uint8_t, py::array::c_style>;

std::string_view view_of(const Bytes& data) {
    return {reinterpret_cast<const char*>(data.data()), static_cast<std::size_t>(data.size())};
}

Layout layout_of(const Doubles& scaling, std::size_t statuses, bool revision_1991) {
    require_shape(scaling, {any_size, 3}, "scaling");
    require(statuses < (1u << 30), "too many status channels");
    Layout layout{{}, statuses, revision_1991};
    for (const double* at = scaling.data(); at < scaling.data() + scaling.size(); at += 3)
        layout.analogs.push_back({at[0], at[1], at[2]});
    return layout;
}

struct Arrays {
    Arrays(const Layout& layout, std::size_t rows)
        : stamps(static_cast<py::ssize_t>(rows)),
          analog({layout.analogs.size(), rows}),
          status({layout.statuses, rows}),
          columns{rows, stamps.mutable_data(), analog.mutable_data(), status.mutable_data()} {}

    py::tuple tuple() const { return py::make_tuple(stamps, analog, status); }

    Doubles stamps, analog;
    Bools status;
    Columns columns;
};

py::tuple binary(const Bytes& data, const Doubles& scaling, std::size_t statuses, int type,
                 int threads) {
    require(type >= 0 && type <= static_cast<int>(Binary::float32), "unknown binary type");
    const Layout layout = layout_of(scaling, statuses, false);
    const std::string_view bytes = view_of(data);
    const Arrays out(layout, bytes.size() / row_bytes(layout, static_cast<Binary>(type)));
    run_job(threads, py::none(), [&](Job& job) {
        decode_binary(job, bytes, layout, static_cast<Binary>(type), out.columns);
    });
    return out.tuple();
}

// Calls approve(rows) before it allocates, and refuse(line, offset, field) at a flaw. Both may
// raise.
py::tuple text(const Bytes& data, const Doubles& scaling, std::size_t statuses, bool revision_1991,
               char delimiter, char line_end, const py::function& approve,
               const py::function& refuse, int threads) {
    const Layout layout = layout_of(scaling, statuses, revision_1991);
    const std::string_view bytes = view_of(data);
    const auto check = [&](const std::optional<Flaw>& flaw) {
        if (flaw) refuse(flaw->line, flaw->offset, flaw->field);
        require(!flaw, "the text has a bad row");
    };
    std::optional<Text> parsed;
    run_job(threads, py::none(),
            [&](Job& job) { parsed.emplace(job, bytes, layout, delimiter, line_end); });
    check(parsed->short_line());
    approve(parsed->rows());
    const Arrays out(layout, parsed->rows());
    std::optional<Flaw> flaw;
    run_job(threads, py::none(), [&](Job& job) { flaw = parsed->decode(job, out.columns); });
    check(flaw);
    return out.tuple();
}

void fill(py::array_t<double, py::array::c_style> times, double origin, double rate) {
    fill_times(times.mutable_data(), static_cast<std::size_t>(times.size()), origin, rate);
}

void bind(py::module_& module) {
    module.def("binary", &binary);
    module.def("text", &text);
    module.def("fill_times", &fill, py::arg().noconvert(), py::arg(), py::arg());
}

const Submodule submodule("comtrade", bind);

}  // namespace
}  // namespace gridlane::bindings
