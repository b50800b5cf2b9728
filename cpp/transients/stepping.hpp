// Line sections in time, by recursive convolution. At each end
//     i = G v − h,    h = b − (the history of Yc v),    b = H f_far,    f = Yc v + i = 2i + b,
// and everything lumped (G, sources, loads, a fault) is one constant matrix.
#pragma once
#include <cstddef>

#include "core/isa.hpp"

namespace gridlane {

// Poles come in blocks that share one input; a block is a whole number of lanes at any width.
constexpr int pole_block = 8;

// Rational functions at both ends of a section. Slots 2k and 2k + 1 are partners:
//     w ← decay·w + coupling·w_partner + input,    output[i] = Σ gains[i]·w
struct PoleBank {
    int blocks;
    const int* inputs;       // (blocks), the delay group that feeds each
    const double* decay;     // (blocks, pole_block)
    const double* coupling;  // (blocks, pole_block)
    const double* gains;     // (n, blocks, n, pole_block)
    double* states;          // (2, blocks, n, pole_block)
};

struct Section {
    PoleBank yc;  // fed by the previous step's voltage
    PoleBank h;   // fed by the sum of this step's delayed wave and the previous step's
    int groups;
    const int* whole_steps;   // (groups), of each delay; at least 1
    const double* fractions;  // (groups), the rest of it
    std::size_t remembered;   // at least the longest delay's whole steps + 2
    double* waves;            // (remembered, 2, n): step k's f is in row k mod remembered
    double* voltages;         // (2, n), of the previous step
};

// [v of each end, i of each end, next lumped states, outputs] = matrix·[h of each end, lumped,
// drive]
struct Bench {
    int conductors, section_count, lumped_count, drives, outputs;
    const Section* sections;
    const double* matrix;  // column-major
    double* lumped;
};

struct SteppingKernels {
    // drive: (steps, drives). The outputs of each step k that `every` divides go to row k / every.
    void (*advance)(const Bench&, std::size_t first_step, std::size_t steps, const double* drive,
                    std::size_t every, double* outputs);
};

GRIDLANE_KERNELS(SteppingKernels, stepping_kernels)

}  // namespace gridlane
