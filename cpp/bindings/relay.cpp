#include "relay/relay.hpp"

#include <pybind11/stl.h>

#include <tuple>

#include "bindings/common.hpp"

namespace gridlane::bindings {
namespace {

using namespace relay;
using ZoneTuple = std::tuple<double, double, bool, double>;

Zone zone_of(const ZoneTuple& zone) {
    const auto [reach, delay, quadrilateral, resistive_reach] = zone;
    require(delay >= 0.0 && delay <= 1e3, "a zone's delay is out of range");
    return {reach, delay, quadrilateral, resistive_reach};
}

std::unique_ptr<Relay> make_relay(double rate, double nominal, Phasor z1, Phasor z0,
                                  const std::vector<ZoneTuple>& zones, int algorithm) {
    require(nominal >= 1.0 && nominal <= 1e4, "the nominal frequency is out of range");
    require(rate / nominal >= 11.5 && rate / nominal <= 1e6, "the sample rate is out of range");
    for (const Phasor z : {z1, z0})
        require(z.real() >= 0.0 && z.imag() > 0.0 && std::isfinite(size(z)),
                "not a line's impedance");
    require(algorithm >= 0 && algorithm <= static_cast<int>(Algorithm::dft), "unknown algorithm");
    Setup setup{rate, nominal, z1, z0, {}, static_cast<Algorithm>(algorithm)};
    for (const ZoneTuple& zone : zones) setup.zones.push_back(zone_of(zone));
    return std::make_unique<Relay>(std::move(setup));
}

py::tuple feed(Relay& self, const std::array<Doubles, channels>& samples,
               const std::array<double, channels>& scales, int threads, py::object progress) {
    const py::ssize_t count = samples[0].size();
    Signals signals{};
    for (int c = 0; c < channels; ++c) {
        require_shape(samples[c], {count}, "a channel");
        signals.x[c] = samples[c].data();
        signals.scale[c] = scales[c];
    }
    Array<std::complex<float>> impedance({py::ssize_t{loops}, count});
    Doubles frequency(count);
    std::complex<float>* const z = impedance.mutable_data();
    double* const f = frequency.mutable_data();
    run_job(threads, progress, [&](Job& job) { self.feed(job, signals, count, z, f); });
    return py::make_tuple(impedance, frequency);
}

// A copy of `count` items that each consist of rows of six phasors.
template <class Item>
Complexes phasor_array(const Item* items, std::size_t count) {
    constexpr auto rows = static_cast<py::ssize_t>(sizeof(Item) / sizeof(Phasors));
    return Complexes({static_cast<py::ssize_t>(count), rows, py::ssize_t{channels}},
                     reinterpret_cast<const Phasor*>(items));
}

void bind_findings(py::module_& module) {
    using F = const Findings&;
    py::class_<Findings>(module, "Findings")
        .def_property_readonly("fault", [](F f) { return f.verdict.fault; })
        .def_property_readonly("forward", [](F f) { return f.verdict.forward; })
        .def_property_readonly("type", [](F f) { return f.verdict.type; })
        .def_property_readonly("loop", [](F f) { return f.verdict.loop; })
        .def_property_readonly("pickup", [](F f) { return f.pickup.sample; })
        .def_property_readonly("inception", [](F f) { return f.pickup.inception; })
        .def_readonly("trip", &Findings::trip)
        .def_readonly("zone", &Findings::zone)
        .def_readonly("frequency", &Findings::frequency)
        .def_readonly("distortion", &Findings::distortion)
        .def_readonly("reversed_order", &Findings::reversed_order)
        .def_readonly("hidden", &Findings::hidden)
        .def_readonly("unjudged", &Findings::unjudged)
        .def("snapshots", [](F f) { return phasor_array(f.snapshots.data(), f.snapshots.size()); })
        .def("spectra", [](F f) { return phasor_array(f.spectra.data(), f.spectra.size()); })
        .def("spectrum_before", [](F f) { return phasor_array(&f.spectrum_before, 1); });
}

// The least and the largest step, without the array that NumPy's diff would make.
std::pair<double, double> step_range(const Doubles& time) {
    require(time.ndim() == 1 && time.size() >= 2, "time must hold two samples");
    const Range range = relay_kernels().step_range(time.data(), time.size());
    return {range.least, range.most};
}

void bind(py::module_& module) {
    bind_findings(module);
    py::class_<Relay>(module, "Relay")
        .def(py::init(&make_relay))
        .def("feed", &feed)
        .def("findings", [](const Relay& self) { return self.findings(); })
        .def_property_readonly("revision",
                               [](const Relay& self) { return self.findings().revision; })
        .def_property_readonly("position", &Relay::position);
    module.def("outline",
               [](const ZoneTuple& zone, Phasor z1) { return outline(zone_of(zone), z1); });
    module.def("step_range", &step_range);
}

const Submodule submodule("relay", bind);

}  // namespace
}  // namespace gridlane::bindings
