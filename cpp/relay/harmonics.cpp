#include "relay/harmonics.hpp"

#include <memory>
#include <numeric>

namespace gridlane::relay {

void HarmonicFit::design(const Setup& setup) {
    constexpr int offset_terms = 2;
    const double turn = setup.turn(frequency_), decay = decay_of(setup);
    // Stay clear of half the sample rate, and keep more equations than unknowns.
    const int orders = static_cast<int>(std::min<Index>(
        {highest_order, static_cast<Index>(0.9 * pi / turn), (window_ - offset_terms - 1) / 2}));
    fit_ = LeastSquares(static_cast<std::size_t>(2 * orders + offset_terms));
    std::vector<double> equation;
    for (Index j = 0; j < window_; ++j) {
        const Phasor fundamental = std::polar(1.0, turn * static_cast<double>(j - window_ + 1));
        const double offset = std::exp(-decay * static_cast<double>(j));
        equation.clear();
        Phasor wave = fundamental;
        for (int order = 1; order <= orders; ++order, wave *= fundamental)
            equation.insert(equation.end(), {wave.real(), -wave.imag()});
        equation.insert(equation.end(), {offset, static_cast<double>(j) * offset});
        fit_.add(equation.data());
    }
    taps_.clear();
    for (std::size_t column = 0; column < static_cast<std::size_t>(2 * orders); column += 2)
        taps_.push_back({fit_.taps(column), fit_.taps(column + 1)});
}

Spectrum HarmonicFit::measure(const Setup& setup, double frequency, Index window,
                              const Samples& samples, Index k, int orders) {
    if (frequency != frequency_ || window != window_) {
        frequency_ = frequency;
        window_ = window;
        design(setup);
    }
    Spectrum spectrum{};
    const Signals signals = samples.from(k - window + 1);
    for (std::size_t i = 0; i < std::min(taps_.size(), static_cast<std::size_t>(orders)); ++i) {
        Phasors& sums = spectrum[i + 1];
        for (std::size_t j = 0; j < taps_[i].real.size(); ++j)
            for (int c = 0; c < channels; ++c)
                sums[c] += signals.x[c][j] * Phasor(taps_[i].real[j], taps_[i].imag[j]);
        for (int c = 0; c < channels; ++c) sums[c] *= signals.scale[c];
    }
    return spectrum;
}

void HarmonicFit::drop_noise(Spectrum& spectrum, const Samples& samples, Index k) const {
    constexpr double significant = 6.0;  // noise alone exceeds this power once in 400 times
    const Signals signals = samples.from(k - window_ + 1);
    for (int c = 0; c < channels; ++c) {
        const double variance = fit_.variance(signals.x[c]) * signals.scale[c] * signals.scale[c];
        for (std::size_t i = 1; i < taps_.size(); ++i) {
            double gain = 0.0;
            for (const std::vector<double>* part : {&taps_[i].real, &taps_[i].imag})
                gain = std::inner_product(part->begin(), part->end(), part->begin(), gain);
            if (std::norm(spectrum[i + 1][c]) < significant * gain * variance)
                spectrum[i + 1][c] = 0.0;
        }
    }
}

// The harmonics run through the filter itself, one to a channel. A cosine and a sine give the
// responses to exp(+j...) and exp(-j...), whose magnitudes add up at the worst phase.
std::vector<ByOrder> harmonic_gains(const Setup& setup, double frequency) {
    static_assert(highest_order - 1 <= channels);
    const std::vector<GrowthStep> steps = design_growth(setup, frequency);
    const auto out = std::make_unique<PhasorTile>();
    FilterState of_cosine{}, of_sine{};
    std::vector<ByOrder> gains(steps.size());
    for (std::size_t n = 0; n < steps.size(); ++n) {
        const Phasor fundamental = std::polar(1.0, setup.turn(frequency) * static_cast<double>(n));
        double cosines[row] = {}, sines[row] = {};
        Phasor wave = fundamental;
        for (int order = 2; order <= highest_order; ++order) {
            wave *= fundamental;
            cosines[order - 2] = wave.real();
            sines[order - 2] = wave.imag();
        }
        Phasors response;
        relay_kernels().grow(&steps[n], cosines, 1, of_cosine, *out);
        for (int c = 0; c < channels; ++c) response[c] = {out->real[0][c], out->imag[0][c]};
        relay_kernels().grow(&steps[n], sines, 1, of_sine, *out);
        for (int order = 2; order <= highest_order; ++order) {
            const int c = order - 2;
            const Phasor quadrature(-out->imag[0][c], out->real[0][c]);
            gains[n][order] =
                0.5 * (size(response[c] + quadrature) + size(response[c] - quadrature));
        }
    }
    return gains;
}

}  // namespace gridlane::relay
