// When the window restarts and when the frequency changes. Both follow from the raw samples
// alone, so once they are known any stretch of the recording can be filtered on its own.
#pragma once
#include <algorithm>
#include <vector>

#include "relay/model.hpp"

namespace gridlane::relay {

struct Pickup {
    Index sample, inception;
};

struct Tuning {
    Index sample;
    double frequency;
};

// Entries in order of their samples. The first stands for all earlier time, the last for never.
template <class Entry>
class Timeline {
  public:
    explicit Timeline(Entry initial) : entries_{initial, Entry{never, {}}} {}

    void add(Entry entry) { entries_.insert(entries_.end() - 1, entry); }
    const Entry& last() const { return entries_[entries_.size() - 2]; }
    // The last entry at or before sample k, and the first one after it.
    const Entry& at(Index k) const { return *(after(k) - 1); }
    const Entry& next(Index k) const { return *after(k); }
    void forget_before(Index k) { entries_.erase(entries_.begin(), after(k) - 1); }

  private:
    typename std::vector<Entry>::const_iterator after(Index k) const {
        return std::upper_bound(entries_.begin() + 1, entries_.end() - 1, k,
                                [](Index sample, const Entry& e) { return sample < e.sample; });
    }

    std::vector<Entry> entries_;
};

struct Schedule {
    explicit Schedule(double nominal) : pickups({-never / 2, 0}), tunings({0, nominal}) {}

    Timeline<Pickup> pickups;
    Timeline<Tuning> tunings;
};

}  // namespace gridlane::relay
