// The extension module: the choice of instruction set, and a submodule per binding file.
#include <utility>
#include <vector>

#include "bindings/common.hpp"
#include "core/isa.hpp"

namespace gridlane::bindings {
namespace {

auto& submodules() {
    static std::vector<std::pair<const char*, void (*)(py::module_&)>> registered;
    return registered;
}

}  // namespace

Submodule::Submodule(const char* name, void (*bind)(py::module_&)) {
    submodules().emplace_back(name, bind);
}

void poll_python(void* progress, std::size_t done) {
    py::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    const py::object& callback = *static_cast<py::object*>(progress);
    if (!callback.is_none()) callback(done);
}

const Scipy& scipy() {
    const py::capsule table = py::module_::import("gridlane._scipy_bridge").attr("table");
    return *table.get_pointer<Scipy>();
}

PYBIND11_MODULE(_core, module) {
    module.def("best_simd_level", [] { return static_cast<int>(best_simd_level()); });
    module.def("simd_level", [] { return static_cast<int>(simd_level()); });
    module.def("cap_simd_level", [](int cap) {
        require(cap >= 0 && cap <= static_cast<int>(SimdLevel::avx512), "no such level");
        cap_simd_level(static_cast<SimdLevel>(cap));
    });
    // Here, so that no kernel can run before GRIDLANE_SIMD has been read.
    const py::object cap = py::module_::import("gridlane._simd").attr("requested_cap")();
    cap_simd_level(static_cast<SimdLevel>(cap.cast<int>()));

    for (const auto& [name, bind] : submodules()) {
        py::module_ submodule = module.def_submodule(name);
        bind(submodule);
    }
}

}  // namespace gridlane::bindings
