#include "relay/filters.hpp"

#include "relay/least_squares.hpp"

namespace gridlane::relay {
namespace {

// An offset that decays faster than this per cycle (R/X above 1.6) is gone within a few
// milliseconds whatever the model says, and would cost the recursion its precision.
constexpr double fastest_decay_per_cycle = 10.0;
// Below this many cycles the second offset term cannot be told from the sinusoid.
constexpr double second_offset_from_cycles = 0.6;

// The equations of the twice-summed fit. The phasor is referred to the window's first sample, so
// that an equation does not change as the window grows.
class SummedModel {
  public:
    static constexpr std::size_t real = 2, imag = 3;  // the columns of the phasor

    SummedModel(double turn, double decay) : turn_(turn), decay_(decay) {}

    std::array<double, growth_columns> next() {
        const double offset = std::exp(-decay_ * j_);
        const double model[] = {std::cos(turn_ * j_), -std::sin(turn_ * j_), offset, j_ * offset};
        for (int i = 0; i < 4; ++i) twice_[i] += once_[i] += model[i];
        return {1.0, j_++, twice_[0], twice_[1], twice_[2], twice_[3]};
    }

  private:
    double turn_, decay_, j_ = 0.0;
    double once_[4] = {}, twice_[4] = {};
};

// Refers weights for the phasor at a window's first sample to the sample `angle` later.
void refer(double angle, double* real, double* imag, std::size_t count) {
    const Phasor factor = std::polar(1.0, angle);
    for (std::size_t i = 0; i < count; ++i) {
        const Phasor weight = factor * Phasor(real[i], imag[i]);
        real[i] = weight.real();
        imag[i] = weight.imag();
    }
}

// Turns weights on a signal's running sum into weights on the signal.
void absorb_sum(Taps& taps) {
    for (std::size_t j = taps.real.size() - 1; j-- > 0;) {
        taps.real[j] += taps.real[j + 1];
        taps.imag[j] += taps.imag[j + 1];
    }
}

Taps full_window(const Setup& setup, double turn) {
    const Index window = setup.cycles(1.0);
    SummedModel model(turn, decay_of(setup));
    LeastSquares fit(growth_columns);
    for (Index j = 0; j < window; ++j) fit.add(model.next().data());
    Taps taps{fit.taps(SummedModel::real), fit.taps(SummedModel::imag)};
    absorb_sum(taps);
    absorb_sum(taps);
    refer(turn * static_cast<double>(window - 1), taps.real.data(), taps.imag.data(),
          taps.real.size());
    return taps;
}

}  // namespace

double decay_of(const Setup& setup) {
    const Phasor earth = 2.0 * setup.z1 + setup.z0;
    const double per_cycle = pi * (setup.z1.real() / setup.z1.imag() + earth.real() / earth.imag());
    return std::min(per_cycle, fastest_decay_per_cycle) / setup.per_cycle();
}

Index shortest_window(const Setup& setup) { return std::max<Index>(6, setup.cycles(0.15)); }

std::vector<GrowthStep> design_growth(const Setup& setup, double frequency) {
    const double turn = setup.turn(frequency);
    SummedModel model(turn, decay_of(setup));
    LeastSquares fit(growth_columns);
    std::vector<GrowthStep> steps(static_cast<std::size_t>(setup.cycles(1.0)));
    Index n = 0;
    for (GrowthStep& step : steps) {
        const LeastSquares::Rotation* const rotations = fit.add(model.next().data());
        for (int i = 0; i < growth_columns; ++i) {
            step.cosine[i] = rotations[i].cosine;
            step.sine[i] = rotations[i].sine;
            step.real[i] = step.imag[i] = not_a_number;
        }
        if (++n < shortest_window(setup)) continue;
        const bool second = static_cast<double>(n) >= second_offset_from_cycles * setup.per_cycle();
        const std::size_t used = second ? growth_columns : growth_columns - 1;
        fit.inverse_row(SummedModel::real, used, step.real);
        fit.inverse_row(SummedModel::imag, used, step.imag);
        refer(turn * static_cast<double>(n - 1), step.real, step.imag, growth_columns);
    }
    return steps;
}

// As functions of a sample's age, the taps are a sinusoid, a cubic, and a line times an
// exponential. The impulse responses of the eight moments span exactly those, and unlike plain
// powers and exponentials they stay independent as the decay goes to zero.
Recursion design_recursion(const Setup& setup, double frequency) {
    const double turn = setup.turn(frequency);
    Recursion r{};
    r.window = setup.cycles(1.0);
    r.cosine = std::cos(turn);
    r.sine = std::sin(turn);
    r.decay = std::exp(decay_of(setup));

    LeastSquares fit(moments);
    std::array<double, moments> response{1.0, 0.0, 1.0};
    for (Index age = 1; age <= r.window; ++age) {
        fit.add(std::array<double, moments>(response).data());
        response[0] = std::cos(turn * static_cast<double>(age));
        response[1] = std::sin(turn * static_cast<double>(age));
        for (std::size_t i = 7; i > 2; --i)
            response[i] = (i > 5 ? r.decay : 1.0) * response[i] + response[i - 1];
    }
    std::copy(response.begin(), response.end(), r.leaving);

    const Taps taps = full_window(setup, turn);
    const auto real = fit.solve({taps.real.rbegin(), taps.real.rend()});
    const auto imag = fit.solve({taps.imag.rbegin(), taps.imag.rend()});
    std::copy(real.begin(), real.end(), r.real);
    std::copy(imag.begin(), imag.end(), r.imag);
    return r;
}

Taps design_published(const Setup& setup, double frequency) {
    const Index window = setup.cycles(0.5);
    const double turn = setup.turn(frequency), decay = decay_of(setup);
    LeastSquares fit(3);
    std::array<double, 3> sums{};
    for (Index j = 0; j < window; ++j) {
        const double angle = turn * static_cast<double>(j - window + 1);
        sums[0] += std::cos(angle);
        sums[1] -= std::sin(angle);
        sums[2] += std::exp(-decay * static_cast<double>(j));
        fit.add(std::array<double, 3>(sums).data());
    }
    Taps taps{fit.taps(0), fit.taps(1)};
    absorb_sum(taps);
    return taps;
}

}  // namespace gridlane::relay
