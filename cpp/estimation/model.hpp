// A table of readings laid on a network: analysed once, then shared by all kernels and threads.
#pragma once

#include <memory>
#include <vector>

#include "estimation/grid.hpp"
#include "estimation/layout.hpp"
#include "estimation/table.hpp"
#include "sparse/analysis.hpp"

namespace gridlane::estimation {

// Parts are the sets of buses that share a time base: those joined by branches or dva rows.
// One without a slack is dead unless it has a generator and a reading.
struct Parts {
    Parts(const Grid& grid, const Table& table);

    std::vector<int> of_bus;     // -1 for a dead bus
    std::vector<int> reference;  // per part
    std::vector<double> shift;   // per bus: its angle at no load, from transformers' vector groups
};

class Model {
  public:
    Model(const Grid& grid, const Table& table);
    Model(const Model&) = delete;

    const Layout& layout() const { return layout_; }
    const std::vector<int>& bus_of_row() const { return bus_of_row_; }
    const Parts& parts() const { return parts_; }
    const std::vector<int>& ignored_rows() const { return ignored_; }
    // The closed branches, as pairs of the layout's buses.
    const std::vector<int>& links() const { return links_; }

    // 1 / sigma^2 for each row, and 0 for an ignored one.
    void weights(const double* sigma, double* weight) const;
    // Which parts keep their reference's angle, and each bus at that angle, in radians.
    void flat_start(const double* stored_va_deg, bool* pinned, double* va) const;

  private:
    void group_rows(const Grid& grid, const Table& table);
    void add_terms(const Grid& grid, Group& group, int site, std::vector<int>& term_of_bus);
    void order_buses(const Grid& grid);
    void find_blocks();

    std::vector<int> bus_of_row_;
    Parts parts_;
    std::vector<int> ignored_, links_, first_group_, block_, file_bus_, part_, reference_;
    std::vector<Group> group_;
    std::vector<Term> term_;
    std::vector<Clock> clock_;
    std::unique_ptr<sparse::Analysis> analysis_;
    Layout layout_{};
};

}  // namespace gridlane::estimation
