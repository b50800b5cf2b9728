// SciPy's compiled Bessel functions and LAPACK, callable without the GIL. The table is filled by
// src/gridlane/_scipy_bridge.pyx. A complex number is two adjacent doubles; LAPACK is column-major.
#pragma once

namespace gridlane {

struct Scipy {
    // exp(−|Re z|)·I(z) and exp(z)·K(z)
    void (*ive)(double order, const double* z, double* value);
    void (*kve)(double order, const double* z, double* value);
    // Eigenvalues and right eigenvectors of the complex n×n matrix a, which is overwritten.
    // `work` holds 10n doubles. Returns LAPACK's info.
    int (*zgeev)(int n, double* a, double* values, double* vectors, double* work);
    // Eigenvalues of the real n×n matrix a, which is overwritten. `work` holds 10n doubles.
    int (*dgeev)(int n, double* a, double* real, double* imaginary, double* work);
};

}  // namespace gridlane
