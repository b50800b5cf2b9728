// Lane types: one independent problem per lane. Everything here also works on a plain double, so a
// kernel written as a template over `Real` serves a single problem too.
#pragma once
#include <math.h>

#include <cstddef>
#include <cstdint>
#include <cstring>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__GNUC__)
#define GRIDLANE_INLINE inline __attribute__((always_inline))
#else
#define GRIDLANE_INLINE inline
#endif

// Masks are combined with & and |, also where they are plain bools.
#if defined(__clang__)
#if __has_warning("-Wbitwise-instead-of-logical")
#pragma clang diagnostic ignored "-Wbitwise-instead-of-logical"
#endif
#endif

namespace gridlane::GRIDLANE_ISA {

// Without vector extensions (MSVC), every width is one double.
template <int Width>
struct LaneType {
    using type = double;
};

#if defined(__GNUC__)
template <>
struct LaneType<2> {
    using type = double __attribute__((vector_size(16)));
};
template <>
struct LaneType<4> {
    using type = double __attribute__((vector_size(32)));
};
template <>
struct LaneType<8> {
    using type = double __attribute__((vector_size(64)));
};
#endif

template <int Width>
using LanesOf = typename LaneType<Width>::type;

// The widest that this instruction set holds in one register.
#if defined(__AVX512F__)
using Lanes = LanesOf<8>;
#elif defined(__AVX2__)
using Lanes = LanesOf<4>;
#else
using Lanes = LanesOf<2>;
#endif

template <class Real>
constexpr int width = sizeof(Real) / sizeof(double);

// What a comparison gives. Combine masks with &, | and !, never ~ (a single lane's is a bool).
template <class Real>
using Mask = decltype(Real{} < Real{});

template <class Real>
GRIDLANE_INLINE Real broadcast(double value) {
    return value - Real{};
}

template <class Real>
GRIDLANE_INLINE Real load(const double* from) {
    Real value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

template <class Real>
GRIDLANE_INLINE void store(double* to, Real value) {
    std::memcpy(to, &value, sizeof value);
}

GRIDLANE_INLINE double lane(double value, int) { return value; }
GRIDLANE_INLINE bool lane(bool mask, int) { return mask; }
GRIDLANE_INLINE bool lane(int mask, int) { return mask != 0; }
template <class Vector>
GRIDLANE_INLINE auto lane(const Vector& value, int index) {
    return value[index];
}

GRIDLANE_INLINE void set_lane(double& value, int, double to) { value = to; }
template <class Real>
GRIDLANE_INLINE void set_lane(Real& value, int index, double to) {
    value[index] = to;
}

GRIDLANE_INLINE void set_mask(bool& mask, int, bool to) { mask = to; }
template <class Bits>
GRIDLANE_INLINE void set_mask(Bits& mask, int index, bool to) {
    mask[index] = to ? -1 : 0;
}

template <class Bits, class Real>
GRIDLANE_INLINE Real select(Bits mask, Real yes, Real no) {
    return mask ? yes : no;
}

// Bit i is set where lane i of the mask is.
template <class Bits>
GRIDLANE_INLINE unsigned bits(Bits mask) {
    if constexpr (sizeof mask <= 8) return mask ? 1 : 0;
#if defined(__AVX512DQ__)
    else if constexpr (sizeof mask == 64)
        return _mm512_movepi64_mask((__m512i)mask);
#endif
#if defined(__AVX2__)
    else if constexpr (sizeof mask == 32)
        return _mm256_movemask_pd((__m256d)mask);
#endif
#if defined(__SSE2__)
    else if constexpr (sizeof mask == 16)
        return _mm_movemask_pd((__m128d)mask);
#endif
    else {
        unsigned set = 0;
        for (unsigned i = 0; i < sizeof mask / 8; ++i) set |= (mask[i] ? 1u : 0u) << i;
        return set;
    }
}

template <class Bits>
GRIDLANE_INLINE bool any(Bits mask) {
    return bits(mask) != 0;
}

template <class Bits>
GRIDLANE_INLINE bool all(Bits mask) {
    return !any(!mask);
}

// One instruction, given -fno-math-errno.
template <class Real>
GRIDLANE_INLINE Real sqrt(Real value) {
#if defined(__AVX512F__)
    if constexpr (width<Real> == 8) return _mm512_maskz_sqrt_pd(0xFF, value);
#endif
#if defined(__AVX2__)
    if constexpr (width<Real> == 4) return _mm256_sqrt_pd(value);
#endif
    for (int i = 0; i < width<Real>; ++i) set_lane(value, i, ::sqrt(lane(value, i)));
    return value;
}

template <class Real>
GRIDLANE_INLINE Real abs(Real value) {
    if constexpr (width<Real> == 1)
        return ::fabs(value);
    else
        return (Real)((Mask<Real>)value & INT64_MAX);
}

// Both give `b` where either is NaN.
template <class Real>
GRIDLANE_INLINE Real min(Real a, Real b) {
    return a < b ? a : b;
}

template <class Real>
GRIDLANE_INLINE Real max(Real a, Real b) {
    return a > b ? a : b;
}

}  // namespace gridlane::GRIDLANE_ISA
