# cython: language_level=3
"""Hands SciPy's compiled routines to the C++ kernels as the table of cpp/core/scipy.hpp."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.linalg cimport cython_lapack
from scipy.special cimport cython_special

ctypedef double complex complex128

cdef extern from "core/scipy.hpp" namespace "gridlane":
    cdef struct Scipy:
        void (*ive)(double, const double*, double*) noexcept nogil
        void (*kve)(double, const double*, double*) noexcept nogil
        int (*zgeev)(int, double*, double*, double*, double*) noexcept nogil
        int (*dgeev)(int, double*, double*, double*, double*) noexcept nogil


cdef void ive(double order, const double* z, double* value) noexcept nogil:
    (<complex128*>value)[0] = cython_special.ive(order, (<complex128*>z)[0])


cdef void kve(double order, const double* z, double* value) noexcept nogil:
    (<complex128*>value)[0] = cython_special.kve(order, (<complex128*>z)[0])


cdef int zgeev(int n, double* a, double* values, double* vectors, double* work) noexcept nogil:
    cdef int info = 0, one = 1, complex_work = 4 * n
    cython_lapack.zgeev(
        "N", "V", &n, <complex128*>a, &n, <complex128*>values, NULL, &one,
        <complex128*>vectors, &n, <complex128*>work, &complex_work, work + 8 * n, &info,
    )
    return info


cdef int dgeev(int n, double* a, double* real, double* imaginary, double* work) noexcept nogil:
    cdef int info = 0, one = 1, work_size = 10 * n
    cython_lapack.dgeev(
        "N", "N", &n, a, &n, real, imaginary, NULL, &one, NULL, &one, work, &work_size, &info
    )
    return info


cdef Scipy routines
routines.dgeev = dgeev
routines.ive = ive
routines.kve = kve
routines.zgeev = zgeev
table = PyCapsule_New(&routines, NULL, NULL)
