// Poles lie across the lanes, and both ends of a section share each load of a gain.
#include "transients/stepping.hpp"
#include "core/buffer.hpp"
#include "transients/basis.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

constexpr int lanes = width<Lanes>, per_block = pole_block / lanes;
// Added to every input, so that no state decays into the slow subnormal numbers.
constexpr double trickle = 1e-150;

struct Block {
    Lanes part[per_block];
};

GRIDLANE_INLINE Block block_at(const Lanes* from) {
    Block block;
    for (int v = 0; v < per_block; ++v) block.part[v] = from[v];
    return block;
}

GRIDLANE_INLINE Lanes partners(const Block& block, int index) {
    Lanes swapped = block.part[lanes == 1 ? index ^ 1 : index];
    if constexpr (lanes > 1)
        for (int i = 0; i < lanes; ++i) set_lane(swapped, i, lane(block.part[index], i ^ 1));
    return swapped;
}

Buffer<Lanes> aligned_copy(const double* from, std::size_t vectors) {
    Buffer<Lanes> copy(vectors);
    copy.copy_from(from);
    return copy;
}

// A PoleBank's arrays in aligned memory, for the length of one call.
class Convolution {
  public:
    Convolution(const PoleBank& bank, int n)
        : bank_(bank),
          n_(n),
          length_(static_cast<std::size_t>(bank.blocks) * n * per_block),
          decay_(aligned_copy(bank.decay, bank.blocks * per_block)),
          coupling_(aligned_copy(bank.coupling, bank.blocks * per_block)),
          gains_(aligned_copy(bank.gains, n * length_)),
          states_(aligned_copy(bank.states, 2 * length_)) {}
    ~Convolution() { std::memcpy(bank_.states, states_.data(), states_.size() * sizeof(Lanes)); }

    // inputs: (groups, 2, n); outputs: (2, n)
    void step(const double* inputs, double* outputs) {
        for (int row = 0; row < n_; row += most_rows) pass(row, inputs, outputs);
    }

  private:
    static constexpr int most_rows = 6;  // with both ends, their sums fill 12 of 16 registers

    // The first pass also updates the states, while they are in registers.
    template <int Rows = most_rows>
    void pass(int row, const double* inputs, double* outputs) {
        if constexpr (Rows > 1)
            if (n_ - row < Rows) return pass<Rows - 1>(row, inputs, outputs);
        const std::size_t n = n_, length = length_;
        const Lanes* gain = gains_.data() + row * length;
        Lanes* state = states_.data();
        Lanes near[Rows], far[Rows];
        clear(near), clear(far);
        for (int block = 0, blocks = bank_.blocks; block < blocks; ++block) {
            const double* const input = inputs + 2 * bank_.inputs[block] * n;
            const Block decay = block_at(decay_.data() + block * per_block);
            const Block coupling = block_at(coupling_.data() + block * per_block);
            for (std::size_t j = 0; j < n; ++j, state += per_block, gain += per_block) {
                const Block here = block_at(state), there = block_at(state + length);
                const Lanes fed_here = broadcast<Lanes>(input[j]);
                const Lanes fed_there = broadcast<Lanes>(input[n + j]);
                for (int v = 0; v < per_block; ++v) {
                    Lanes a = here.part[v], b = there.part[v];
                    if (row == 0) {
                        const Lanes d = decay.part[v], c = coupling.part[v];
                        state[v] = a = fed_here + d * a + c * partners(here, v);
                        state[length + v] = b = fed_there + d * b + c * partners(there, v);
                    }
                    for (int i = 0; i < Rows; ++i) {
                        const Lanes g = gain[i * length + v];
                        near[i] += g * a, far[i] += g * b;
                    }
                }
            }
        }
        for (int i = 0; i < Rows; ++i) {
            outputs[row + i] = lane_sum(near[i]);
            outputs[n + row + i] = lane_sum(far[i]);
        }
    }

    const PoleBank& bank_;
    const int n_;
    const std::size_t length_;  // vectors of one end's states
    Buffer<Lanes> decay_, coupling_, gains_, states_;
};

class RunningSection {
  public:
    RunningSection(const Section& section, int n, std::size_t first_step)
        : section_(section),
          n_(n),
          row_(first_step % section.remembered),
          yc_(section.yc, n),
          h_(section.h, n),
          delayed_(section.groups * 2 * n),
          arriving_(2 * n) {}

    // history: (2, n), each end's h
    void begin_step(double* history) {
        for (int g = 0; g < section_.groups; ++g) {
            const std::size_t whole = section_.whole_steps[g];
            const double *const newest = wave(whole), *const middle = wave(whole + 1),
                                *const oldest = wave(whole + 2), part = section_.fractions[g];
            for (int k = 0; k < 2 * n_; ++k)
                delayed_[2 * g * n_ + k] = newest[k] + middle[k] + part * (oldest[k] - newest[k]);
        }
        h_.step(delayed_.data(), arriving_.data());
        yc_.step(section_.voltages, history);
        for (int k = 0; k < 2 * n_; ++k) history[k] = arriving(k) - history[k];
    }

    void end_step(const double* voltages, const double* currents) {
        double* const leaving = wave(0);
        for (int k = 0; k < 2 * n_; ++k) {
            section_.voltages[k] = voltages[k] + trickle;
            leaving[k] = 2.0 * currents[k] + arriving(k) + trickle;
        }
        if (++row_ == section_.remembered) row_ = 0;
    }

  private:
    double* wave(std::size_t steps_ago) const {
        const std::size_t wrap = steps_ago > row_ ? section_.remembered : 0;
        return section_.waves + (row_ + wrap - steps_ago) * 2 * n_;
    }
    // What left one end arrives at the other.
    double arriving(int k) const { return arriving_[k < n_ ? k + n_ : k - n_]; }

    const Section& section_;
    const int n_;
    std::size_t row_;
    Convolution yc_, h_;
    Buffer<double> delayed_, arriving_;
};

// The bench's matrix, in panels of rows whose sums stay in registers.
class LumpedPart {
  public:
    LumpedPart(const double* matrix, int rows, int columns)
        : columns_(columns),
          panels_((rows + panel_rows - 1) / panel_rows),
          matrix_(static_cast<std::size_t>(panels_) * columns * panel_rows),
          given(columns),
          found(panels_ * panel_rows) {
        for (int c = 0; c < columns; ++c)
            for (int r = 0; r < rows; ++r)
                matrix_[(r / panel_rows * columns + c) * panel_rows + r % panel_rows] =
                    matrix[c * rows + r];
    }

    void solve() {
        const double* entry = matrix_.data();
        for (int p = 0; p < panels_; ++p) {
            Lanes sum[panel];
            clear(sum);
            for (int c = 0; c < columns_; ++c)
                for (int v = 0; v < panel; ++v, entry += lanes)
                    sum[v] += load<Lanes>(entry) * given[c];
            for (int v = 0; v < panel; ++v) store(&found[p * panel_rows + v * lanes], sum[v]);
        }
    }

  private:
    static constexpr int panel = 6, panel_rows = panel * lanes;
    const int columns_, panels_;
    Buffer<double> matrix_;

  public:
    Buffer<double> given, found;
};

void copy(double* to, const double* from, int count) {
    if (count) std::memcpy(to, from, count * sizeof(double));
}

void run(const Bench& bench, RunningSection* sections, std::size_t first_step, std::size_t steps,
         const double* drive, std::size_t every, double* outputs) {
    const int per_section = 2 * bench.conductors, ports = bench.section_count * per_section;
    const int states = bench.lumped_count;
    LumpedPart lumped(bench.matrix, 2 * ports + states + bench.outputs,
                      ports + states + bench.drives);
    double *const given = lumped.given.data(), *const found = lumped.found.data();
    copy(given + ports, bench.lumped, states);
    std::size_t row = (first_step + every - 1) / every;
    for (std::size_t k = 0; k < steps; ++k) {
        for (int s = 0; s < bench.section_count; ++s)
            sections[s].begin_step(given + s * per_section);
        copy(given + ports + states, drive + k * bench.drives, bench.drives);
        lumped.solve();
        for (int s = 0; s < bench.section_count; ++s)
            sections[s].end_step(found + s * per_section, found + ports + s * per_section);
        copy(given + ports, found + 2 * ports, states);
        if (first_step + k == row * every)
            copy(outputs + row++ * bench.outputs, found + 2 * ports + states, bench.outputs);
    }
    copy(bench.lumped, given + ports, states);
}

// A line is one section, or the two on either side of a fault.
void advance(const Bench& bench, std::size_t first_step, std::size_t steps, const double* drive,
             std::size_t every, double* outputs) {
    const int n = bench.conductors;
    if (bench.section_count == 1) {
        RunningSection whole(bench.sections[0], n, first_step);
        return run(bench, &whole, first_step, steps, drive, every, outputs);
    }
    RunningSection halves[] = {{bench.sections[0], n, first_step},
                               {bench.sections[1], n, first_step}};
    run(bench, halves, first_step, steps, drive, every, outputs);
}

}  // namespace

const SteppingKernels stepping_kernels_table = {advance};

}  // namespace gridlane::GRIDLANE_ISA
