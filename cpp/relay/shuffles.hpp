// Moving values between lanes: from one channel per lane to one sample per lane and back, and to
// the single-precision complex numbers of the result. For kernel sources only.
#pragma once
#include <cstring>
#include <utility>

#include "core/lanes.hpp"

namespace gridlane::GRIDLANE_ISA::shuffles {

constexpr int lanes = width<Lanes>;

#if defined(__GNUC__)

// As many floats as fill one register.
using Singles = float __attribute__((vector_size(sizeof(Lanes))));

// Lane i of the result is lane from[i] of a and b laid end to end.
template <int... from, class Vector>
GRIDLANE_INLINE Vector shuffled(Vector a, Vector b) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, from...);
#else
    return __builtin_shuffle(a, b, Mask<Vector>{from...});
#endif
}

// Swaps the odd runs of `run` lanes in a with the even ones in b.
template <int run, int... i>
GRIDLANE_INLINE void swap_runs(Lanes& a, Lanes& b, std::integer_sequence<int, i...>) {
    const Lanes even = shuffled<(i & run ? lanes + i - run : i)...>(a, b);
    b = shuffled<(i & run ? lanes + i : i + run)...>(a, b);
    a = even;
}

template <int run = 1>
GRIDLANE_INLINE void transpose(Lanes* square) {
    for (int i = 0; i < lanes; ++i)
        if (!(i & run))
            swap_runs<run>(square[i], square[i + run], std::make_integer_sequence<int, lanes>{});
    if constexpr (2 * run < lanes) transpose<2 * run>(square);
}

GRIDLANE_INLINE Singles load_singles(const double* from) {
    using Doubles = double __attribute__((vector_size(2 * sizeof(Lanes))));
    Doubles wide;
    std::memcpy(&wide, from, sizeof wide);
    return __builtin_convertvector(wide, Singles);
}

template <int... i>
GRIDLANE_INLINE void store_pairs(float* to, Singles re, Singles im,
                                 std::integer_sequence<int, i...>) {
    const Singles low = shuffled<(i % 2 * 2 * lanes + i / 2)...>(re, im);
    const Singles high = shuffled<(i % 2 * 2 * lanes + i / 2 + lanes)...>(re, im);
    std::memcpy(to, &low, sizeof low);
    std::memcpy(to + 2 * lanes, &high, sizeof high);
}

GRIDLANE_INLINE void store_complex(float* to, Singles re, Singles im) {
    store_pairs(to, re, im, std::make_integer_sequence<int, 2 * lanes>{});
}

#else

using Singles = float;

inline void transpose(Lanes*) {}
inline Singles load_singles(const double* from) { return static_cast<float>(*from); }
inline void store_complex(float* to, Singles re, Singles im) {
    to[0] = re;
    to[1] = im;
}

#endif

constexpr int singles = sizeof(Singles) / sizeof(float);

}  // namespace gridlane::GRIDLANE_ISA::shuffles
