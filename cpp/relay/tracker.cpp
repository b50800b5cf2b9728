#include "relay/tracker.hpp"

#include "relay/filters.hpp"

namespace gridlane::relay {
namespace {

// The recursion runs the decay backwards, which multiplies rounding errors by up to e to this
// power.
constexpr double error_growth = 12.0;

Index run_of(const Setup& setup) {
    const double cycles = error_growth / std::max(decay_of(setup) * setup.per_cycle(), 1.0);
    return setup.cycles(1.0) *
           std::clamp<Index>(static_cast<Index>(cycles), 1, Tracker::longest_run);
}

std::size_t ring_size(Index window) {
    std::size_t rows = tile;
    while (rows < static_cast<std::size_t>(window + tile)) rows *= 2;
    return rows;
}

Index next_multiple(Index k, Index step) { return k - k % step + step; }

// The results of sample k are written next, and the monitor will read the samples two slabs on.
Upcoming upcoming_at(const Samples& samples, const Results& results, Index k) {
    const auto address = [](const void* at) { return reinterpret_cast<std::uintptr_t>(at); };
    const Signals signals = samples.from(k);
    Upcoming upcoming{};
    for (int i = 0; i < row; ++i) {
        upcoming.written[i] = i < loops ? address(&results.z(i, k))
                                        : address(results.frequency + (k - results.first));
        upcoming.read[i] = address(signals.x[i % channels]) + 2 * cached_samples * sizeof(double);
    }
    return upcoming;
}

}  // namespace

Tracker::Tracker(const Setup& setup)
    : setup_(setup),
      kernels_(relay_kernels()),
      window_(setup.cycles(1.0)),
      run_(run_of(setup)),
      ring_(ring_size(window_)),
      tile_(std::make_unique<PhasorTile>()) {
    last_missing_.fill(-1);  // what lies before the recording is missing
}

void Tracker::write(const Samples& samples, const Schedule& schedule, Index begin, Index end,
                    const Results& results) {
    seek(samples, schedule, begin);
    while (next_ < end) {
        upcoming_ = upcoming_at(samples, results, next_);
        const Index first = next_, count = step(samples, schedule, end);
        kernels_.impedances(*tile_, count, design_->k0.real(), design_->k0.imag(),
                            results.from(first));
        std::fill_n(results.frequency + (first - results.first), count, frequency_);
    }
}

Phasors Tracker::at(const Samples& samples, const Schedule& schedule, Index k) {
    seek(samples, schedule, k);
    step(samples, schedule, k + 1);
    Phasors phasors;
    for (int c = 0; c < channels; ++c) phasors[c] = {tile_->real[0][c], tile_->imag[0][c]};
    return phasors;
}

void Tracker::seek(const Samples& samples, const Schedule& schedule, Index k) {
    if (k == next_) return;
    Index start = std::max(k - k % run_, schedule.tunings.at(k).sample);
    const Index restart = schedule.pickups.at(k).sample;
    if (start < restart + window_) start = restart;

    last_missing_.fill(-1);
    for (Index t = start - window_; t < 0; ++t) std::fill_n(row_of(t), row, 0.0);
    for (next_ = std::max<Index>(0, start - window_); next_ < start;) {
        const Index stop = std::min(start, next_multiple(next_, tile));
        if (load(samples, next_, stop)) blank_incomplete(samples, stop - next_, 0);
        next_ = stop;
    }
    anchored_ = false;
    while (next_ < k) step(samples, schedule, k);
}

bool Tracker::load(const Samples& samples, Index begin, Index end) {
    return kernels_.gather(samples.from(begin), end - begin, row_of(begin));
}

Index Tracker::step(const Samples& samples, const Schedule& schedule, Index end) {
    const Index k = next_, restart = schedule.pickups.at(k).sample;
    const bool growing = k < restart + window_;
    end = std::min({end, next_multiple(k, tile), schedule.pickups.next(k).sample,
                    schedule.tunings.next(k).sample,
                    growing ? restart + window_ : next_multiple(k, run_)});
    tune(schedule.tunings.at(k).frequency);
    const bool missing = load(samples, k, end);
    if (growing) {
        if (growth_frequency_ != frequency_) growth_ = design_growth(setup_, frequency_);
        growth_frequency_ = frequency_;
        if (k == restart) state_ = {};
        kernels_.grow(growth_.data() + (k - restart), row_of(k), end - k, state_, *tile_);
    } else {
        const Ring ring{row_of(0), ring_mask()};
        if (!anchored_ || k % run_ == 0) kernels_.anchor(design_->recursion, ring, k, state_);
        kernels_.slide(design_->recursion, ring, k, end - k, state_, *tile_, upcoming_);
    }
    anchored_ = !growing;
    if (missing || *std::max_element(last_missing_.begin(), last_missing_.end()) > k - window_)
        blank_incomplete(samples, end - k, restart);
    next_ = end;
    return end - k;
}

// A missing sample runs through the filter as zero; the windows that hold it give NaN.
void Tracker::blank_incomplete(const Samples& samples, Index count, Index restart) {
    for (int c = 0; c < channels; ++c) {
        for (Index t = 0; t < count; ++t) {
            const Index k = next_ + t;
            if (std::isnan(samples.at(c, k))) last_missing_[c] = k;
            if (last_missing_[c] >= std::max(restart, k - window_ + 1))
                tile_->real[t][c] = tile_->imag[t][c] = not_a_number;
        }
    }
}

void Tracker::tune(double frequency) {
    if (frequency == frequency_) return;
    auto known = designs_.find(frequency);
    if (known == designs_.end()) {
        const Design design{design_recursion(setup_, frequency), setup_.k0(frequency)};
        known = designs_.emplace(frequency, design).first;
    }
    design_ = &known->second;
    frequency_ = frequency;
    anchored_ = false;
}

}  // namespace gridlane::relay
