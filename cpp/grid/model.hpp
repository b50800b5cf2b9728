// The analysis of a network that all its power flows share: the order of the buses, the pattern
// of the factors, the admittance matrix and the islands.
#pragma once

#include <vector>

#include "grid/grid.hpp"
#include "sparse/analysis.hpp"

namespace gridlane::grid {

// A network in the file's order, per unit and radians. `Model` fills in the fields that are
// derived: all of a bus but its kind, angle and q_fixed, and the entries of a branch.
struct Description {
    std::vector<Bus> buses;
    std::vector<double> set_points;
    std::vector<VoltageLoad> voltage_loads;  // may be empty
    std::vector<Branch> branches;
    std::vector<int> unit_bus;
    std::vector<Control> controls;
    std::vector<TapChanger> taps;
    double base_mva;
};

class Model {
  public:
    explicit Model(Description description);

    Grid grid() const;

  private:
    void renumber();
    void assemble_admittance();
    void attach_controls();
    void find_islands();

    Description parts_;
    sparse::Analysis analysis_;
    sparse::RowStore neighbours_, branch_ends_, tap_ends_;
    std::vector<Admittance> admittance_;
    std::vector<int> neighbour_seat_;
    std::vector<Edge> edges_;
};

}  // namespace gridlane::grid
