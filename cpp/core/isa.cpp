#include "core/isa.hpp"

#include <algorithm>
#include <atomic>

namespace gridlane {
namespace {
std::atomic<SimdLevel> level_cap{SimdLevel::avx512};
}

SimdLevel best_simd_level() {
#if defined(GRIDLANE_X86)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return SimdLevel::baseline;
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
    return wide ? SimdLevel::avx512 : SimdLevel::avx2;
#else
    return SimdLevel::baseline;
#endif
}

SimdLevel simd_level() { return std::min(best_simd_level(), level_cap.load()); }

void cap_simd_level(SimdLevel cap) { level_cap = cap; }

}  // namespace gridlane
