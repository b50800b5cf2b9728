// Small dense complex algebra for the steps that take one frequency at a time.
#pragma once
#include <complex>
#include <vector>

namespace gridlane::lines {

using Number = std::complex<double>;
using Numbers = std::vector<Number>;  // matrices are stored row by row

inline double* pairs(Number* values) { return reinterpret_cast<double*>(values); }
inline const double* pairs(const Number* values) { return reinterpret_cast<const double*>(values); }
inline Number* numbers(double* values) { return reinterpret_cast<Number*>(values); }
inline const Number* numbers(const double* values) {
    return reinterpret_cast<const Number*>(values);
}

double length(const Numbers& values);
Numbers product(int n, const Number* a, const Number* b);

// Overwrites the (n, columns) matrix b with a⁻¹b, by partial pivoting. False if a is singular.
bool solve(int n, Numbers a, int columns, Number* b);

// Overwrites the start of b with the least-squares solution for a (rows, columns) of full rank.
void least_squares(int rows, int columns, Numbers a, Number* b);

// The row given to each column so that the sum of weight[row][column] is greatest.
std::vector<int> best_assignment(int n, const std::vector<double>& weight);

}  // namespace gridlane::lines
