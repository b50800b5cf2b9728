#include "relay/baselines.hpp"

#include <numeric>

namespace gridlane::relay {
namespace {

using Filter = std::vector<double>;

Filter in_series(const Filter& a, const Filter& b) {
    Filter both(a.size() + b.size() - 1);
    for (std::size_t i = 0; i < a.size(); ++i)
        for (std::size_t j = 0; j < b.size(); ++j) both[i + j] += a[i] * b[j];
    return both;
}

Filter hann(Index length) {
    Filter taps;
    for (Index j = 0; j < length; ++j) {
        const double sine =
            std::sin(pi * (static_cast<double>(j) + 0.5) / static_cast<double>(length));
        taps.push_back(2.0 * sine * sine / static_cast<double>(length));
    }
    return taps;
}

// Two sums of `length` samples, `shift` apart.
Filter overlapping_sums(Index length, Index shift) {
    Filter taps(static_cast<std::size_t>(length + shift));
    for (Index j = 0; j < length; ++j)
        for (const Index at : {j, j + shift})
            taps[static_cast<std::size_t>(at)] += 0.5 / static_cast<double>(length);
    return taps;
}

// An even and an odd wave about the window's centre, both without a mean, after `smoothing`.
Taps orthogonal_pair(Index length, double turn, const Filter& smoothing) {
    Filter even, odd;
    for (Index j = 0; j < length; ++j) {
        const double angle = turn * 0.5 * static_cast<double>(2 * j - length + 1);
        even.push_back(std::cos(angle));
        odd.push_back(-std::sin(angle));
    }
    const double mean =
        std::accumulate(even.begin(), even.end(), 0.0) / static_cast<double>(length);
    for (double& tap : even) tap -= mean;
    for (Filter* wave : {&even, &odd}) {
        const double energy = std::inner_product(wave->begin(), wave->end(), wave->begin(), 0.0);
        for (double& tap : *wave) tap /= energy;
    }
    return {in_series(even, smoothing), in_series(odd, smoothing)};
}

// Both are exact for the fundamental, half a sample back.
Taps value_and_slope(double turn, const Filter& smoothing) {
    const double mean = 0.5 / std::cos(0.5 * turn), slope = 0.5 / std::sin(0.5 * turn);
    return {in_series({mean, mean}, smoothing), in_series({-slope, slope}, smoothing)};
}

// The three phases' voltages, currents and slopes of the currents over a tile.
struct Instant {
    double v[phases][tile], i[phases][tile], d[phases][tile];
};

struct Terms {
    double v, i, d;
};

std::complex<float> solve_line_equation(Terms now, Terms before) {
    const double inverse = 1.0 / (before.i * now.d - now.i * before.d);
    return {static_cast<float>((before.v * now.d - now.v * before.d) * inverse),
            static_cast<float>((before.i * now.v - now.i * before.v) * inverse)};
}

}  // namespace

Baseline::Baseline(const Setup& setup)
    : setup_(setup),
      kernels_(relay_kernels()),
      frequency_(setup.nominal),
      tile_(std::make_unique<PhasorTile>()) {
    const double turn = setup.turn(setup.nominal);
    if (setup.algorithm == Algorithm::dft) {
        taps_ = orthogonal_pair(setup.cycles(1.0), turn, {1.0});
    } else if (setup.algorithm == Algorithm::youssef) {
        taps_ = orthogonal_pair(2 * setup.cycles(0.5) + 1, turn, hann(setup.cycles(0.25)));
    } else if (setup.algorithm == Algorithm::tss) {
        taps_ = value_and_slope(turn, hann(setup.cycles(0.3)));
        spacing_ = setup.cycles(0.1);
    } else if (setup.algorithm == Algorithm::ranjbar_cory) {
        taps_ = value_and_slope(turn, overlapping_sums(setup.cycles(1.0 / 3.0), setup.cycles(0.1)));
        spacing_ = setup.cycles(0.25);
    } else {
        taps_ = design_published(setup, frequency_);
    }
}

void Baseline::write(const Samples& samples, const Schedule& schedule, Index begin, Index end,
                     const Results& results) {
    const Index ready = static_cast<Index>(taps_.real.size()) - 1 + spacing_;
    for (Index k = begin, stop = 0; k < end; k = stop) {
        stop =
            std::min({end, k + tile, schedule.tunings.next(k).sample, k < ready ? ready : never});
        const double frequency = schedule.tunings.at(k).frequency;
        if (setup_.algorithm == Algorithm::published && frequency != frequency_) {
            frequency_ = frequency;
            taps_ = design_published(setup_, frequency);
        }
        if (k < ready) {
            const auto blank = static_cast<float>(not_a_number);
            for (int loop = 0; loop < loops; ++loop)
                std::fill_n(&results.z(loop, k), stop - k, std::complex<float>(blank, blank));
        } else if (spacing_ == 0) {
            from_phasors(samples, k, stop - k, results);
        } else {
            from_line_equation(samples, k, stop - k, results);
        }
        std::fill_n(results.frequency + (k - results.first), stop - k, frequency_);
    }
}

void Baseline::filter(const Samples& samples, int channel, const Filter& taps, Index first,
                      Index count, double* out) const {
    kernels_.convolve(samples.from(first).x[channel], samples.signals.scale[channel], taps.data(),
                      static_cast<Index>(taps.size()), count, out);
}

void Baseline::from_phasors(const Samples& samples, Index first, Index count,
                            const Results& results) {
    double real[tile], imag[tile];
    for (int c = 0; c < channels; ++c) {
        filter(samples, c, taps_.real, first, count, real);
        filter(samples, c, taps_.imag, first, count, imag);
        for (Index t = 0; t < count; ++t) {
            tile_->real[t][c] = real[t];
            tile_->imag[t][c] = imag[t];
        }
    }
    const Phasor k0 = setup_.k0(frequency_);
    kernels_.impedances(*tile_, count, k0.real(), k0.imag(), results.from(first));
}

void Baseline::from_line_equation(const Samples& samples, Index first, Index count,
                                  const Results& results) const {
    Instant now, before;
    for (int c = 0; c < phases; ++c) {
        for (const auto& [instant, from] : {std::pair{&now, first}, {&before, first - spacing_}}) {
            filter(samples, c, taps_.real, from, count, instant->v[c]);
            filter(samples, c + phases, taps_.real, from, count, instant->i[c]);
            filter(samples, c + phases, taps_.imag, from, count, instant->d[c]);
        }
    }
    const double r1 = setup_.z1.real();
    const double resistive = r1 > 0.0 ? (setup_.z0.real() / r1 - 1.0) / 3.0 : 0.0;
    const double reactive = (setup_.z0.imag() / setup_.z1.imag() - 1.0) / 3.0;
    for (int a = 0; a < phases; ++a) {
        const int b = (a + 1) % phases;
        for (Index t = 0; t < count; ++t) {
            const auto earth = [&](const Instant& x) {
                return Terms{x.v[a][t], x.i[a][t] + resistive * (x.i[0][t] + x.i[1][t] + x.i[2][t]),
                             x.d[a][t] + reactive * (x.d[0][t] + x.d[1][t] + x.d[2][t])};
            };
            const auto between = [&](const Instant& x) {
                return Terms{x.v[a][t] - x.v[b][t], x.i[a][t] - x.i[b][t], x.d[a][t] - x.d[b][t]};
            };
            results.z(a, first + t) = solve_line_equation(earth(now), earth(before));
            results.z(a + phases, first + t) = solve_line_equation(between(now), between(before));
        }
    }
}

}  // namespace gridlane::relay
