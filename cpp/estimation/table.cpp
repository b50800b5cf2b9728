#include "estimation/table.hpp"

namespace gridlane::estimation {
namespace {

constexpr int none = -1;

// Open addressing with Fibonacci hashing: std::unordered_map would take longer to fill than all
// the rows take to look up.
class BusPositions {
  public:
    explicit BusPositions(const Grid& grid) : number_(grid.number) {
        while (std::int64_t{1} << bits_ < 4 * std::int64_t{grid.buses}) ++bits_;
        slots_.assign(std::size_t{1} << bits_, none);
        for (int bus = 0; bus < grid.buses; ++bus) slots_[slot_of(number_[bus])] = bus;
    }

    int find(std::int64_t number) const { return slots_[slot_of(number)]; }

  private:
    std::size_t slot_of(std::int64_t number) const {
        std::size_t slot = static_cast<std::uint64_t>(number) * 0x9e3779b97f4a7c15 >> (64 - bits_);
        while (slots_[slot] != none && number_[slots_[slot]] != number)
            slot = (slot + 1) & (slots_.size() - 1);
        return slot;
    }

    const std::int64_t* number_;
    int bits_ = 1;
    std::vector<int> slots_;
};

// Searches from the bus with fewer branches, so that a hub costs nothing.
int find_end(const Grid& grid, int bus, int far, std::int64_t circuit) {
    const sparse::RowStore& ends = grid.ends_at;
    const bool from_far =
        ends.start[far + 1] - ends.start[far] < ends.start[bus + 1] - ends.start[bus];
    const int one = from_far ? far : bus, other = from_far ? bus : far;
    for (int e = ends.start[one]; e < ends.start[one + 1]; ++e)
        if (grid.far_bus(ends.index[e]) == other && --circuit == 0) return ends.index[e] ^ from_far;
    return none;
}

}  // namespace

Table::Table(const Grid& grid, const TableColumns& columns)
    : rows(columns.rows), kind(columns.kind), bus(rows), far(rows) {
    const BusPositions positions(grid);
    for (int row = 0; row < rows; ++row) {
        bus[row] = positions.find(columns.bus[row]);
        if (kind[row] == Kind::dva || kind[row] >= Kind::pf) {
            far[row] = positions.find(columns.to_bus[row]);
            if (far[row] == bus[row]) far[row] = none;
        }
        if (kind[row] >= Kind::pf && bus[row] != none && far[row] != none)
            far[row] = find_end(grid, bus[row], far[row], columns.circuit[row]);
        if (bus[row] == none || far[row] == none) throw UnknownPlace{row};
    }
}

}  // namespace gridlane::estimation
