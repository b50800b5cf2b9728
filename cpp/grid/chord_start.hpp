// What the chord method keeps of the solved start, the same for all lanes.
#pragma once

#include "grid/answers.hpp"
#include "sparse/substitution.hpp"

namespace gridlane::GRIDLANE_ISA {

class ChordStart {
  public:
    struct Bus {
        double angle, vm;
        Complex<double> voltage;
        Pair<double> drawn;     // by the branches and the shunt
        grid::Admittance self;  // Y_ii
        Pair<double> kept;      // 1 where the bus has an equation for P, and for Q; else 0
        double rounding;
    };

    // The two entries of Y between a pair of buses.
    struct Coupling {
        grid::Admittance to_one, to_other;
        int one, other;
    };

    explicit ChordStart(const grid::Task& task)
        : buses(task.grid.size()), couplings(task.grid.edge_count) {
        grid::Task own = task;
        own.problems.g_shunt = task.problems.start_g_shunt;
        own.problems.b_shunt = task.problems.start_b_shunt;
        own.problems.outages = {};
        OperatingPoints<double> point(own);
        point.load(0, 0);
        BlockLu<double> lu(task.grid.pattern);
        Equations<double>(point).evaluate(KeptFactors{lu});
        factors = Substitution(lu);
        copy_buses(point);
        add_flows(task.grid);
        pair_up_entries(task.grid);
    }

    Buffer<Bus> buses;
    Buffer<Coupling> couplings;
    Substitution factors;

  private:
    void copy_buses(const OperatingPoints<double>& point) {
        for (int i = 0; i < point.grid.size(); ++i) {
            const BusLanes<double>& bus = point.buses[i];
            const double kept = 1.0 - point.pinned[i];
            buses[i] = {bus.angle,
                        bus.vm,
                        unit_phasor(bus.angle) * bus.vm,
                        {},
                        {bus.g, bus.b},
                        {kept, kept * point.free[i]},
                        point.grid.buses[i].rounding};
        }
    }

    void add_flows(const grid::Grid& grid) {
        for (int i = 0; i < grid.size(); ++i) {
            Bus& bus = buses[i];
            Complex<double> current = Complex<double>{bus.self.g, bus.self.b} * bus.voltage;
            for (int e = grid.neighbours.start[i]; e < grid.neighbours.start[i + 1]; ++e)
                current += Complex<double>{grid.admittance[e].g, grid.admittance[e].b} *
                           buses[grid.neighbours.index[e]].voltage;
            const Complex<double> drawn = bus.voltage * conj(current);
            bus.drawn = {drawn.re, drawn.im};
        }
    }

    void pair_up_entries(const grid::Grid& grid) {
        Buffer<int> listed_by(grid.size());  // plus 1
        int count = 0;
        for (int i = 0; i < grid.size(); ++i) {
            for (int e = grid.branch_ends.start[i]; e < grid.branch_ends.start[i + 1]; ++e) {
                const grid::Branch& branch = grid.branches[grid.branch_ends.index[e] / 2];
                const int other = branch.from + branch.to - i;
                if (other < i || listed_by[other] == i + 1) continue;
                listed_by[other] = i + 1;
                couplings[count++] = {grid.admittance[branch.from_to],
                                      grid.admittance[branch.to_from], branch.from, branch.to};
            }
        }
        interleave(couplings, grid.size(), true);
    }
};

}  // namespace gridlane::GRIDLANE_ISA
