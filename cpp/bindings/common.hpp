// What the binding files share. Each checks shapes, allocates, releases the GIL and calls a kernel.
#pragma once
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <complex>
#include <cstdint>
#include <initializer_list>
#include <stdexcept>
#include <string>

#include "core/parallel.hpp"
#include "core/scipy.hpp"

namespace gridlane::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Array<double>;
using Complexes = Array<std::complex<double>>;
using Ints = Array<std::int32_t>;
using Bools = Array<bool>;

constexpr py::ssize_t any_size = -1;

inline void require(bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
}

inline void require_shape(const py::array& array, std::initializer_list<py::ssize_t> shape,
                          const char* name) {
    bool fits = array.ndim() == static_cast<py::ssize_t>(shape.size());
    py::ssize_t axis = 0;
    for (const py::ssize_t size : shape)
        fits = fits && (size == array.shape(axis++) || size == any_size);
    if (!fits) throw std::invalid_argument(std::string(name) + " has the wrong shape");
}

// Complex arrays reach the kernels as pairs of doubles.
inline const double* pairs(const Complexes& array) {
    return reinterpret_cast<const double*>(array.data());
}
inline double* mutable_pairs(Complexes& array) {
    return reinterpret_cast<double*>(array.mutable_data());
}

// The Job::Poll of a Python caller: honours Ctrl-C, then calls *progress(done) unless it is None.
void poll_python(void* progress, std::size_t done);

// Calls kernel(job) with the GIL released.
template <class Kernel>
void run_job(int threads, py::object progress, const Kernel& kernel) {
    const bool watched = !progress.is_none();
    py::gil_scoped_release unlocked;
    Job job(threads, poll_python, &progress);
    kernel(job);
    if (watched) job.finish();
}

// Call with the GIL held; the table lives as long as the process.
const Scipy& scipy();

// `const Submodule submodule("lines", bind);` in a binding file makes `_core.lines`.
struct Submodule {
    Submodule(const char* name, void (*bind)(py::module_&));
};

}  // namespace gridlane::bindings
