#include "relay/monitor.hpp"

namespace gridlane::relay {
namespace {

// Shares of the voltages' peak, on top of floor_margin times the background's floor.
constexpr double pickup_level = 0.08;
constexpr double inception_level = 0.01;
constexpr double floor_margin = 1.5;
// Above this share of the peak the floor may be even harmonics, which a whole cycle cancels.
constexpr double distorted_floor = 0.01;

// What the sinusoid's relation leaves over, relative to the voltage, as an RMS value.
constexpr double pure_residual = 0.01;
constexpr double clean_residual = 0.12;  // admits 5 % of the third and fifth harmonics at 47 Hz

constexpr double agreement_hz = 0.2;
constexpr double dead_band_hz = 0.02;
constexpr double steps_per_hz = 100.0;
constexpr double tuning_range = 0.1;  // of the nominal frequency

double squared_residual(const QuarterSums& sums) {
    const double twice_cosine = sums.outer_middle / sums.middle_middle;
    return sums.outer_outer / sums.middle_middle - twice_cosine * twice_cosine;
}

}  // namespace

Monitor::Monitor(const Setup& setup)
    : setup_(setup),
      kernels_(relay_kernels()),
      quarter_(setup.cycles(0.25)),
      block_(2 * quarter_),
      hold_off_(setup.cycles(2.0)),
      earliest_(setup.cycles(1.5)),
      line_ohm_(size(setup.z1)),
      disturbance_(static_cast<std::size_t>(block_ + row)) {
    backgrounds_.fill({not_a_number, not_a_number, false});
    estimates_.fill(not_a_number);
    tune(setup.nominal);
}

void Monitor::tune(double frequency) {
    frequency_ = frequency;
    const double turn = setup_.turn(frequency);
    half_cycle_ = {{quarter_, block_},
                   {-2.0 * std::cos(turn * static_cast<double>(quarter_)), 1.0}};
    // One period back lies between two samples; these weights are exact for the fundamental.
    const double period = setup_.rate / frequency, part = period - std::floor(period);
    const auto lag = static_cast<Index>(period);
    whole_cycle_ = {
        {lag, lag + 1},
        {-std::sin(turn * (1.0 - part)) / std::sin(turn), -std::sin(turn * part) / std::sin(turn)}};
}

void Monitor::advance(const Samples& samples, Index begin, Index end, Schedule& schedule) {
    begin = std::max(begin, block_);  // the first block has nothing to be compared with
    for (Index first = begin - begin % block_; begin < end; first += block_) {
        const Index stop = std::min(end, first + block_);
        detect(samples, begin, stop, schedule);
        if (stop == first + block_) finish_block(samples, first, schedule);
        begin = stop;
    }
}

double Monitor::measure(const Samples& samples, bool whole_cycle, Index begin, Index end) {
    return kernels_.disturbance(samples.from(begin), whole_cycle ? whole_cycle_ : half_cycle_,
                                line_ohm_, end - begin, disturbance_.data());
}

void Monitor::detect(const Samples& samples, Index begin, Index end, Schedule& schedule) {
    const Background& background = backgrounds_[0];
    const double highest = measure(samples, background.whole_cycle, begin, end);
    highest_ = std::max(highest_, highest);
    const double level = pickup_level * background.peak + floor_margin * background.floor;
    if (!(highest > level)) {
        was_above_ = false;
        return;
    }
    const Index open_from = std::max(earliest_, schedule.pickups.last().sample + hold_off_);
    Index pickup = never;
    for (Index k = begin; k < end; ++k) {
        const bool above = disturbance_[static_cast<std::size_t>(k - begin)] > level;
        if (above && was_above_ && k >= open_from) pickup = std::min(pickup, k);
        was_above_ = above;
    }
    if (pickup != never) schedule.pickups.add({pickup, inception_of(samples, pickup)});
}

Index Monitor::inception_of(const Samples& samples, Index pickup) {
    const Background& background = backgrounds_[0];
    const double level = inception_level * background.peak + floor_margin * background.floor;
    const Index first = pickup - quarter_;
    measure(samples, background.whole_cycle, first, pickup);
    Index k = pickup;
    while (k > first && disturbance_[static_cast<std::size_t>(k - 1 - first)] > level) --k;
    return k;
}

void Monitor::finish_block(const Samples& samples, Index first, Schedule& schedule) {
    const Index end = first + block_;
    const QuarterSums sums = kernels_.quarter_sums(samples.from(first), quarter_, block_);
    const double half_cycle_floor =
        backgrounds_[0].whole_cycle ? measure(samples, false, first, end) : highest_;
    Background left{peak_of(samples, first, sums), half_cycle_floor, false};
    const bool settled = first >= schedule.pickups.last().sample + hold_off_;
    if (settled && left.floor > distorted_floor * left.peak && first >= whole_cycle_.lag[1]) {
        const double floor =
            backgrounds_[0].whole_cycle ? highest_ : measure(samples, true, first, end);
        // A floor of zero is what missing samples leave.
        if (floor < 0.5 * left.floor && std::isfinite(samples.at(0, first - whole_cycle_.lag[1])))
            left = {left.peak, floor, true};
    }
    // A block without any complete sample says nothing new about the background.
    backgrounds_ = {backgrounds_[1], std::isnan(left.peak) ? backgrounds_[1] : left};
    highest_ = 0.0;
    control_frequency(settled ? estimate_frequency(samples, first, sums) : not_a_number, end,
                      schedule);
}

double Monitor::peak_of(const Samples& samples, Index first, const QuarterSums& sums) const {
    double squares = sums.middle_middle, count = static_cast<double>(phases * block_);
    if (!(squares < largest_sample * largest_sample)) {
        squares = count = 0.0;
        for (int c = 0; c < phases; ++c) {
            for (Index k = first - quarter_; k < first + quarter_; ++k) {
                const double value = samples.at(c, k);
                if (std::isnan(value)) continue;
                squares += value * value;
                count += 1.0;
            }
        }
    }
    return std::sqrt(2.0 * squares / count);
}

double Monitor::estimate_frequency(const Samples& samples, Index first, QuarterSums sums) const {
    double residual = squared_residual(sums);
    if (residual > pure_residual * pure_residual) {
        if (first < 2 * block_) return not_a_number;
        const QuarterSums odd =
            kernels_.differenced_quarter_sums(samples.from(first), quarter_, block_);
        if (squared_residual(odd) < residual) {
            sums = odd;
            residual = squared_residual(odd);
        }
    }
    if (!(residual < clean_residual * clean_residual)) return not_a_number;
    const double angle = std::acos(0.5 * sums.outer_middle / sums.middle_middle);
    return angle * setup_.rate / (2.0 * pi * static_cast<double>(quarter_));
}

void Monitor::control_frequency(double estimate, Index from, Schedule& schedule) {
    estimates_ = {estimates_[1], estimates_[2], estimate};
    const double mean = (estimates_[0] + estimates_[1] + estimates_[2]) / 3.0;
    if (!(std::abs(mean - frequency_) > dead_band_hz)) return;
    const auto [lowest, highest] = std::minmax_element(estimates_.begin(), estimates_.end());
    if (*highest - *lowest > agreement_hz) return;
    if (std::abs(mean - setup_.nominal) > tuning_range * setup_.nominal) return;
    tune(std::nearbyint(mean * steps_per_hz) / steps_per_hz);
    schedule.tunings.add({from, frequency_});
}

}  // namespace gridlane::relay
