// Recursive filters hold one channel per lane; everything else holds one sample per lane.
// A sample's result never depends on where a run starts or ends, so tails go through the same
// vector code as the rest.
#include "relay/kernels.hpp"

#include <cstring>

#include "core/lanes.hpp"
#include "relay/shuffles.hpp"

namespace gridlane::GRIDLANE_ISA {
namespace {

using namespace gridlane::relay;
using namespace shuffles;

// The first `count` values, and zeros after them.
GRIDLANE_INLINE Lanes load_first(const double* x, Index count) {
    if (count >= lanes) return load<Lanes>(x);
    double padded[lanes] = {};
    for (int i = 0; i < lanes; ++i)
        if (i < count) padded[i] = x[i];
    return load<Lanes>(padded);
}

// Calls body(k, read) for each set of lanes, where read(x) loads x[k], x[k + 1], ... below count.
template <class Body>
GRIDLANE_INLINE void for_each_set(Index count, Body body) {
    Index k = 0;
    for (; k + lanes <= count; k += lanes)
        body(k, [k](const double* x) { return load<Lanes>(x + k); });
    if (k < count) body(k, [k, count](const double* x) { return load_first(x + k, count - k); });
}

inline double sum_of_lanes(Lanes values) {
    double sum = 0.0;
    for (int i = 0; i < lanes; ++i) sum += lane(values, i);
    return sum;
}

Range step_range(const double* x, Index count) {
    Lanes least = broadcast<Lanes>(x[1] - x[0]), most = least, poison{};
    const auto take = [&](Lanes steps) {
        least = min(steps, least);
        most = max(steps, most);
        poison += 0.0 * steps;
    };
    Index k = 1;
    for (; k + lanes <= count; k += lanes) take(load<Lanes>(x + k) - load<Lanes>(x + k - 1));
    for (; k < count; ++k) take(broadcast<Lanes>(x[k] - x[k - 1]));
    Range range{lane(least, 0), lane(most, 0)};
    for (int i = 1; i < lanes; ++i)
        range = {min(lane(least, i), range.least), max(lane(most, i), range.most)};
    return {range.least + sum_of_lanes(poison), range.most + sum_of_lanes(poison)};
}

// `d` has room for a whole last set of lanes.
double disturbance(const Signals& in, const Comb& comb, double line_ohm, Index count, double* d) {
    const Signals signals = in;
    const Comb taps = comb;
    Lanes highest{};
    for_each_set(count, [&](Index k, auto read) {
        const auto residual = [&](int c) {
            const double* const x = signals.x[c];
            return abs(signals.scale[c] * (read(x) + taps.weight[0] * read(x - taps.lag[0]) +
                                           taps.weight[1] * read(x - taps.lag[1])));
        };
        Lanes worst{};
        for (int c = 0; c < phases; ++c) {
            const Lanes size = residual(c) + line_ohm * residual(c + phases);
            worst = select(size > worst, size, worst);  // false for NaN
        }
        worst = select(worst < largest_sample, worst, Lanes{});
        store(d + k, worst);
        highest = select(worst > highest, worst, highest);
    });
    double result = 0.0;
    for (int i = 0; i < lanes; ++i) result = lane(highest, i) > result ? lane(highest, i) : result;
    return result;
}

template <bool differenced>
QuarterSums quarter_sums(const Signals& signals, Index q, Index count) {
    Lanes outer_outer{}, outer_middle{}, middle_middle{};
    for_each_set(count, [&](Index, auto read) {
        for (int c = 0; c < phases; ++c) {
            const double* const x = signals.x[c];
            Lanes outer = read(x), middle = read(x - q);
            if constexpr (differenced) {
                outer -= read(x - 4 * q);
                middle -= read(x - 3 * q);
            } else {
                outer += read(x - 2 * q);
            }
            outer *= signals.scale[c];
            middle *= signals.scale[c];
            outer_outer += outer * outer;
            outer_middle += outer * middle;
            middle_middle += middle * middle;
        }
    });
    return {sum_of_lanes(outer_outer), sum_of_lanes(outer_middle), sum_of_lanes(middle_middle)};
}

bool gather(const Signals& in, Index count, double* rows) {
    const Signals signals = in;
    Mask<Lanes> complete = Lanes{} == Lanes{};
    for_each_set(count, [&](Index k, auto read) {
        Lanes values[row] = {};
        for (int c = 0; c < channels; ++c) {
            const Lanes value = signals.scale[c] * read(signals.x[c]);
            const auto present = abs(value) < largest_sample;
            complete = complete & present;
            values[c] = select(present, value, Lanes{});
        }
        for (int c = 0; c < channels; c += lanes) {
            transpose(values + c);
            for (int t = 0; t < lanes; ++t)
                if (k + t < count) store(rows + (k + t) * row + c, values[c + t]);
        }
    });
    return !all(complete);
}

// Asks for one cache line of each of two arrays, so that eight samples cover all sixteen.
GRIDLANE_INLINE void prefetch([[maybe_unused]] const Upcoming& upcoming, [[maybe_unused]] Index t) {
#if defined(__GNUC__)
    const auto offset = static_cast<std::uintptr_t>(t) * sizeof(double);
    __builtin_prefetch(reinterpret_cast<const void*>(upcoming.written[t % row] + offset), 1, 2);
    __builtin_prefetch(reinterpret_cast<const void*>(upcoming.read[t % row] + offset), 0, 2);
#endif
}

struct Moments {
    Lanes m[moments];

    // Ages the window by one sample, and takes `x` in.
    void advance(const Recursion& r, Lanes x) {
        const Lanes turned = r.sine * m[0] + r.cosine * m[1];
        m[0] = x + r.cosine * m[0] - r.sine * m[1];
        m[1] = turned;
        for (int i = 7; i > 5; --i) m[i] = r.decay * m[i] + m[i - 1];
        for (int i = 5; i > 2; --i) m[i] += m[i - 1];
        m[2] += x;
    }
    void read(const FilterState& state, int c) {
        for (int i = 0; i < moments; ++i) m[i] = load<Lanes>(&state.value[i][c]);
    }
    void write(FilterState& state, int c) const {
        for (int i = 0; i < moments; ++i) store(&state.value[i][c], m[i]);
    }
};

void anchor(const Recursion& recursion, Ring ring, Index first, FilterState& state) {
    for (int c = 0; c < channels; c += lanes) {
        Moments now{};
        for (Index k = first - recursion.window; k < first; ++k)
            now.advance(recursion, load<Lanes>(ring.rows + (k & ring.mask) * row + c));
        now.write(state, c);
    }
}

void slide(const Recursion& recursion, Ring ring, Index first, Index count, FilterState& state,
           PhasorTile& out, const Upcoming& upcoming) {
    const Recursion r = recursion;
    for (int c = 0; c < channels; c += lanes) {
        Moments now;
        now.read(state, c);
        for (Index t = 0; t < count; ++t) {
            const Index k = first + t;
            if (c == 0) prefetch(upcoming, t);
            const Lanes old = load<Lanes>(ring.rows + ((k - r.window) & ring.mask) * row + c);
            now.advance(r, load<Lanes>(ring.rows + (k & ring.mask) * row + c));
            for (int i = 0; i < moments; ++i) now.m[i] -= r.leaving[i] * old;
            Lanes real = r.real[0] * now.m[0], imag = r.imag[0] * now.m[0];
            for (int i = 1; i < moments; ++i) {
                real += r.real[i] * now.m[i];
                imag += r.imag[i] * now.m[i];
            }
            store(&out.real[t][c], real);
            store(&out.imag[t][c], imag);
        }
        now.write(state, c);
    }
}

// The state holds the rotated right-hand side, then the signal's first and second sums.
void grow(const GrowthStep* steps, const double* rows, Index count, FilterState& state,
          PhasorTile& out) {
    for (int c = 0; c < channels; c += lanes) {
        Moments now;
        now.read(state, c);
        for (Index t = 0; t < count; ++t) {
            const GrowthStep& step = steps[t];
            now.m[growth_columns] += load<Lanes>(rows + t * row + c);
            now.m[growth_columns + 1] += now.m[growth_columns];
            Lanes rest = now.m[growth_columns + 1], real{}, imag{};
            for (int i = 0; i < growth_columns; ++i) {
                const Lanes kept = step.cosine[i] * now.m[i] + step.sine[i] * rest;
                rest = step.cosine[i] * rest - step.sine[i] * now.m[i];
                now.m[i] = kept;
                real += step.real[i] * kept;
                imag += step.imag[i] * kept;
            }
            store(&out.real[t][c], real);
            store(&out.imag[t][c], imag);
        }
        now.write(state, c);
    }
}

GRIDLANE_INLINE void to_columns(const double (*rows)[row], Singles* columns) {
    alignas(64) double wide[row][singles];
    for (int t = 0; t < singles; t += lanes) {
        for (int c = 0; c < channels; c += lanes) {
            Lanes square[lanes];
            for (int i = 0; i < lanes; ++i) square[i] = load<Lanes>(&rows[t + i][c]);
            transpose(square);
            for (int i = 0; i < lanes; ++i) store(&wide[c + i][t], square[i]);
        }
    }
    for (int c = 0; c < channels; ++c) columns[c] = load_singles(wide[c]);
}

// V / I in single precision, which is what the result holds. No current gives 0 / 0.
GRIDLANE_INLINE void divide(Singles v_re, Singles v_im, Singles i_re, Singles i_im, float* out) {
    const Singles inverse = 1.0f / (i_re * i_re + i_im * i_im);
    store_complex(out, (v_re * i_re + v_im * i_im) * inverse,
                  (v_im * i_re - v_re * i_im) * inverse);
}

void impedances(const PhasorTile& in, Index count, double k0_real, double k0_imag,
                const LoopOutput& out) {
    const float k0_re = static_cast<float>(k0_real), k0_im = static_cast<float>(k0_imag);
    float spare[loops][2 * singles];  // takes a last set of lanes that is not full
    for (Index first = 0; first < count; first += singles) {
        const bool full = first + singles <= count;
        const auto to = [&](int loop) { return full ? out.z[loop] + 2 * first : spare[loop]; };
        Singles re[channels], im[channels];
        to_columns(&in.real[first], re);
        to_columns(&in.imag[first], im);
        const Singles sum_re = re[3] + re[4] + re[5], sum_im = im[3] + im[4] + im[5];
        const Singles earth_re = k0_re * sum_re - k0_im * sum_im;
        const Singles earth_im = k0_re * sum_im + k0_im * sum_re;
        for (int a = 0; a < phases; ++a) {
            const int b = (a + 1) % phases, ia = a + phases, ib = b + phases;
            divide(re[a], im[a], re[ia] + earth_re, im[ia] + earth_im, to(a));
            divide(re[a] - re[b], im[a] - im[b], re[ia] - re[ib], im[ia] - im[ib], to(a + phases));
        }
        if (full) continue;
        const auto bytes = 2 * sizeof(float) * static_cast<std::size_t>(count - first);
        for (int loop = 0; loop < loops; ++loop)
            std::memcpy(out.z[loop] + 2 * first, spare[loop], bytes);
    }
}

// `out` has room for a whole tile.
void convolve(const double* x, double scale, const double* taps, Index length, Index count,
              double* out) {
    constexpr int sets = 8;  // independent sums, to hide the latency of the additions
    const double* const oldest = x - length + 1;
    Index k = 0;
    for (; k + sets * lanes <= count; k += sets * lanes) {
        Lanes sums[sets] = {};
        for (Index j = 0; j < length; ++j)
            for (int s = 0; s < sets; ++s)
                sums[s] += taps[j] * load<Lanes>(oldest + k + s * lanes + j);
        for (int s = 0; s < sets; ++s) store(out + k + s * lanes, scale * sums[s]);
    }
    for_each_set(count - k, [&](Index t, auto read) {
        Lanes sum{};
        for (Index j = 0; j < length; ++j) sum += taps[j] * read(oldest + k + j);
        store(out + k + t, scale * sum);
    });
}

}  // namespace

const relay::Kernels relay_kernels_table = {
    step_range, disturbance, quarter_sums<false>, quarter_sums<true>, gather, anchor, slide, grow,
    impedances, convolve};

}  // namespace gridlane::GRIDLANE_ISA
