#include "relay/relay.hpp"

namespace gridlane::relay {
namespace {

// Several threads share chunks that are long enough to repay each one's search for its start.
constexpr Index shared_samples = 16384, shared_cycles = 64, chunks_per_thread = 4;

}  // namespace

// A tracker may start one run and two windows back, and is asked for phasors up to three cycles
// before a pickup.
Relay::Relay(Setup setup)
    : setup_(std::move(setup)),
      reach_((Tracker::longest_run + 6) * setup_.cycles(1.0)),
      schedule_(setup_.nominal),
      monitor_(setup_),
      known_(schedule_),
      watch_(setup_) {}

// The start of a block goes through the history, which holds what came before it. The rest has
// its own past with it, and is read where it lies.
void Relay::feed(Job& job, const Signals& signals, Index count, std::complex<float>* impedance,
                 double* frequency) {
    const Samples block{signals, position_};
    const Results results{impedance, frequency, count, position_};
    const Index end = position_ + count, joint = std::min(end, position_ + reach_);
    process(job, remember(block, position_, joint), joint, results);
    if (joint == end) return;
    process(job, block, end, results);
    for (std::vector<double>& channel : history_) channel.clear();
    history_first_ = end - reach_;
    remember(block, history_first_, end);
}

Samples Relay::remember(const Samples& block, Index begin, Index end) {
    const Index surplus = end - history_first_ > 2 * reach_ ? begin - reach_ - history_first_ : 0;
    history_first_ += surplus;
    const Signals fresh = block.from(begin);
    Samples kept{fresh, history_first_};
    for (int c = 0; c < channels; ++c) {
        std::vector<double>& channel = history_[c];
        channel.erase(channel.begin(), channel.begin() + surplus);
        channel.insert(channel.end(), fresh.x[c], fresh.x[c] + (end - begin));
        kept.signals.x[c] = channel.data();
    }
    return kept;
}

// The monitor must see the samples in order. It works one slab ahead, beside the estimators.
void Relay::process(Job& job, const Samples& samples, Index end, const Results& results) {
    const bool alone = job.threads() == 1;
    const Index chunk =
        alone ? cached_samples : std::max(shared_samples, shared_cycles * setup_.cycles(1.0));
    const Index slab = alone ? chunk : chunk * chunks_per_thread * job.threads();
    estimators_.resize(std::max(estimators_.size(), static_cast<std::size_t>(job.threads())));

    Index monitored = std::min(end, position_ + chunk);
    monitor_.advance(samples, position_, monitored, schedule_);
    while (position_ < end) {
        const Index begin = position_, stop = monitored,
                    chunks = (stop - begin + chunk - 1) / chunk;
        monitored = std::min(end, stop + slab);
        known_ = schedule_;
        const Index ahead = monitored > stop ? 1 : 0;
        parallel_for(job, static_cast<std::size_t>(ahead + chunks),
                     [&](std::size_t task, int worker) {
                         const Index first = begin + (static_cast<Index>(task) - ahead) * chunk;
                         if (first < begin)
                             monitor_.advance(samples, stop, monitored, schedule_);
                         else
                             estimate(worker, samples, known_, first, std::min(stop, first + chunk),
                                      results);
                     });
        watch_.advance(samples, known_, begin, stop, results);
        position_ = stop;
        schedule_.pickups.forget_before(stop - reach_);
        schedule_.tunings.forget_before(stop - reach_);
        job.advance(static_cast<std::size_t>(stop - begin));
    }
}

void Relay::estimate(int worker, const Samples& samples, const Schedule& schedule, Index begin,
                     Index end, const Results& results) {
    Estimator& own = estimators_[static_cast<std::size_t>(worker)];
    if (setup_.algorithm == Algorithm::tracking) {
        if (!own.tracker) own.tracker = std::make_unique<Tracker>(setup_);
        own.tracker->write(samples, schedule, begin, end, results);
    } else {
        if (!own.baseline) own.baseline = std::make_unique<Baseline>(setup_);
        own.baseline->write(samples, schedule, begin, end, results);
    }
}

}  // namespace gridlane::relay
