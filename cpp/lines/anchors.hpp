// How a sweep stays smooth and still runs in parallel. One serial pass solves a thin chain of
// frequencies, the anchors, each from the one before. Every other frequency is solved from the
// anchor below it and from nothing else, so lanes, threads and machines can share them in any way,
// and the curves meet at the anchors by construction. On a coarse grid every frequency is an
// anchor.
#pragma once
#include "lines/frame.hpp"

namespace gridlane::lines {

struct Anchors {
    std::vector<std::int64_t> index;
    Numbers q, eigenvalues, ti, tv;
    std::size_t fallbacks = 0;
};

Anchors find_anchors(const Scipy& scipy, const Matrices& source, Job& job);

// All modes from the first of `count` anchors to the last. Gives the number of fall-backs.
std::size_t fill_between(const Scipy& scipy, const Matrices& source, AnchorView anchors,
                         const double* anchor_tv, std::size_t count, ModeArrays modes, Job& job);

}  // namespace gridlane::lines
