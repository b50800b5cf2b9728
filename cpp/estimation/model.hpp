// A table of readings laid on a network: analysed once, then shared by all kernels and threads.
#pragma once

#include <complex>
#include <cstdint>
#include <memory>
#include <vector>

#include "estimation/layout.hpp"
#include "sparse/analysis.hpp"

namespace gridlane::estimation {

using Admittance = std::complex<double>;

// In the order of TYPES in measurements.py.
enum class Kind : std::uint8_t { vm, va, dva, p, q, pf, qf, im, ia };

// A part's reference is the first of its buses with the highest role.
enum class Role : std::uint8_t { isolated, load, generator, slack };

// Buses by their position in the file.
struct Grid {
    int buses, branches;
    const Role* role;
    const Admittance* shunt;
    const std::int64_t *from, *to;
    const bool* closed;
    const double* shift;  // radians
    const Admittance *y_ff, *y_ft, *y_tf, *y_tt;
};

struct Table {
    int rows;
    const Kind* kind;
    const std::int64_t* bus;
    const std::int64_t* far;  // dva: the other bus; flows and currents: the branch
};

// Parts are the sets of buses that share a time base: those joined by branches or dva rows.
// One without a slack is dead unless it has a generator and a reading.
struct Parts {
    Parts(const Grid& grid, const Table& table, const sparse::RowStore& ends);

    std::vector<int> of_bus;     // -1 for a dead bus
    std::vector<int> reference;  // per part
    std::vector<double> shift;   // per bus: its angle at no load, from transformers' vector groups
};

class Model {
  public:
    Model(const Grid& grid, const Table& table);
    Model(const Model&) = delete;

    const Layout& layout() const { return layout_; }
    const Parts& parts() const { return parts_; }
    const std::vector<int>& ignored_rows() const { return ignored_; }
    // The closed branches, as pairs of the layout's buses.
    const std::vector<int>& links() const { return links_; }

  private:
    void group_rows(const Grid& grid, const Table& table);
    void add_terms(const Grid& grid, Group& group, int site);
    void order_buses(const Grid& grid);
    void find_blocks();

    sparse::RowStore ends_;  // per bus: 2 * branch at a from end, 2 * branch + 1 at a to end
    Parts parts_;
    std::vector<int> ignored_, links_, block_, file_bus_, part_, reference_;
    std::vector<Group> group_;
    std::vector<Term> term_;
    std::vector<Clock> clock_;
    std::unique_ptr<sparse::Analysis> analysis_;
    Layout layout_{};
};

}  // namespace gridlane::estimation
