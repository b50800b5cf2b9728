// The check that users' matrices pass on their way into packed form.
#pragma once
#include <algorithm>

#include "lines/dense.hpp"

namespace gridlane::lines {

// Packs the mean of a matrix and its transpose. False unless it is symmetric to rounding, with its
// largest entry zero or of a size whose fourth power a double can hold.
inline bool pack_symmetric(int n, const Number* full, Number* packed) {
    constexpr double asymmetry = 1e-10;  // of the largest entry; an inversion leaves about 1e-13
    double largest = 0, skew = 0, sum = 0;
    for (int i = 0; i < n; ++i)
        for (int j = 0; j <= i; ++j) {
            const Number lower = full[i * n + j], upper = full[j * n + i];
            *packed = 0.5 * (lower + upper);
            const double size = std::norm(*packed++);
            sum += size;
            largest = std::max(largest, size);
            skew = std::max(skew, std::norm(lower - upper));
        }
    return sum < 1e60 && (largest > 1e-60 || largest == 0) &&
           skew <= asymmetry * asymmetry * largest;
}

}  // namespace gridlane::lines
