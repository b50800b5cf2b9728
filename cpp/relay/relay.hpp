// The relay as a stream: blocks of samples in, impedances out, in constant memory. A whole record
// is a stream of one block, and the results do not depend on how the samples are cut into blocks.
#pragma once
#include <memory>
#include <vector>

#include "core/parallel.hpp"
#include "relay/baselines.hpp"
#include "relay/monitor.hpp"
#include "relay/tracker.hpp"
#include "relay/watch.hpp"

namespace gridlane::relay {

class Relay {
  public:
    explicit Relay(Setup setup);
    Relay(const Relay&) = delete;  // its parts refer to its setup
    Relay& operator=(const Relay&) = delete;

    // `impedance` is (loops, count) and `frequency` (count,). Each call must use the same scales.
    void feed(Job& job, const Signals& block, Index count, std::complex<float>* impedance,
              double* frequency);

    Index position() const { return position_; }
    const Findings& findings() const { return watch_.findings(); }

  private:
    // Tracking or a baseline, whichever the setup names; one for each thread.
    struct Estimator {
        std::unique_ptr<Tracker> tracker;
        std::unique_ptr<Baseline> baseline;
    };

    void process(Job& job, const Samples& samples, Index end, const Results& results);
    void estimate(int worker, const Samples& samples, const Schedule& schedule, Index begin,
                  Index end, const Results& results);
    Samples remember(const Samples& block, Index begin, Index end);

    const Setup setup_;
    const Index reach_;  // how far back any part may look
    Schedule schedule_;  // the monitor's, which runs ahead of the estimators
    Monitor monitor_;
    Schedule known_;  // what the estimators see meanwhile
    Watch watch_;
    std::vector<Estimator> estimators_;
    std::array<std::vector<double>, channels> history_;
    Index history_first_ = 0, position_ = 0;
};

}  // namespace gridlane::relay
