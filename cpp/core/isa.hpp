// The choice of instruction set. Only plain pointers and sizes may cross into a kernel table:
// vector types are aligned differently under each set's flags.
#pragma once

namespace gridlane {

enum class SimdLevel { baseline, avx2, avx512 };

SimdLevel best_simd_level();  // what this processor and this build can run
SimdLevel simd_level();       // what is in use
void cap_simd_level(SimdLevel cap);

}  // namespace gridlane

// In namespace gridlane, GRIDLANE_KERNELS(LineKernels, line_kernels) declares `line_kernels()`,
// which returns the table in use. A .simd.cpp file defines that table in gridlane::GRIDLANE_ISA:
//     const LineKernels line_kernels_table = {...};
#if defined(GRIDLANE_X86)
#define GRIDLANE_KERNELS(Table, name)                                                  \
    namespace baseline {                                                               \
    extern const Table name##_table;                                                   \
    }                                                                                  \
    namespace avx2 {                                                                   \
    extern const Table name##_table;                                                   \
    }                                                                                  \
    namespace avx512 {                                                                 \
    extern const Table name##_table;                                                   \
    }                                                                                  \
    inline const Table& name() {                                                       \
        const SimdLevel level = simd_level();                                          \
        if (level == SimdLevel::avx512) return avx512::name##_table;                   \
        return level == SimdLevel::avx2 ? avx2::name##_table : baseline::name##_table; \
    }
#else
#define GRIDLANE_KERNELS(Table, name) \
    namespace baseline {              \
    extern const Table name##_table;  \
    }                                 \
    inline const Table& name() { return baseline::name##_table; }
#endif
