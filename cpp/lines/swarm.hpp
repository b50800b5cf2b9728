// The paper's particle swarm, with a particle per lane. It minimises ‖basis·p − target‖² over unit
// vectors p. The weights are the constriction values of Clerc and Kennedy.
#pragma once
#include "core/buffer.hpp"
#include "core/lanes.hpp"
#include "lines/kernels.hpp"

namespace gridlane::GRIDLANE_ISA::line {

class Swarm {
    static constexpr int slots = 32;  // the particles, padded to whole sets of lanes
    static constexpr int groups = slots / width<Lanes>;
    static constexpr double inertia = 0.7298, pull = 1.49618;

  public:
    Swarm(int rows, int columns, const double* basis, const double* target, std::uint64_t seed)
        : rows_(rows),
          columns_(columns),
          basis_(basis),
          target_(target),
          position_(columns * groups),
          velocity_(columns * groups),
          own_best_(columns * groups),
          best(columns) {
        for (std::uint64_t& state : random_) {  // SplitMix64
            std::uint64_t z = seed += 0x9E3779B97F4A7C15;
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
            z = (z ^ z >> 27) * 0x94D049BB133111EB;
            state = (z ^ z >> 31) | 1;
        }
        for (int c = 0; c < columns_; ++c) {
            draw();
            for (int g = 0; g < groups; ++g) position_[c * groups + g] = 2.0 * drawn(0, g) - 1.0;
        }
        for (Lanes& cost : own_cost_) cost = broadcast<Lanes>(HUGE_VAL);
        judge();
    }

    void move() {
        for (int c = 0; c < columns_; ++c) {
            draw();
            for (int g = 0; g < groups; ++g) {
                Lanes &x = position_[c * groups + g], &v = velocity_[c * groups + g];
                v = inertia * v + pull * (drawn(0, g) * (own_best_[c * groups + g] - x) +
                                          drawn(1, g) * (best[c] - x));
                x += v;
            }
        }
        judge();
    }

  private:
    // A xorshift stream per slot, so that every instruction set draws the same numbers.
    void draw() {
        for (int i = 0; i < 2 * slots; ++i) {
            std::uint64_t state = random_[i];
            state ^= state << 13, state ^= state >> 7, state ^= state << 17;
            random_[i] = state;
            from_one_to_two_[i] = state >> 12 | 0x3FF0000000000000;
        }
    }

    Lanes drawn(int which, int group) const {
        Lanes value;
        std::memcpy(&value, from_one_to_two_ + which * slots + group * width<Lanes>, sizeof value);
        return value - 1.0;
    }

    // The fitness of all particles at once, each first scaled to unit length.
    void judge() {
        Lanes length[groups] = {}, cost[groups] = {};
        for (int c = 0; c < columns_; ++c)
            for (int g = 0; g < groups; ++g)
                length[g] += position_[c * groups + g] * position_[c * groups + g];
        for (Lanes& each : length) each = 1.0 / sqrt(each);
        for (int c = 0; c < columns_; ++c)
            for (int g = 0; g < groups; ++g) position_[c * groups + g] *= length[g];

        for (int r = 0; r < rows_; ++r) {
            Lanes miss[groups];
            for (Lanes& each : miss) each = broadcast<Lanes>(target_[r]);
            for (int c = 0; c < columns_; ++c)
                for (int g = 0; g < groups; ++g)
                    miss[g] -= basis_[r * columns_ + c] * position_[c * groups + g];
            for (int g = 0; g < groups; ++g) cost[g] += miss[g] * miss[g];
        }

        for (int g = 0; g < groups; ++g) {
            const Mask<Lanes> better = cost[g] < own_cost_[g];
            own_cost_[g] = select(better, cost[g], own_cost_[g]);
            for (int i = g; i < columns_ * groups; i += groups)
                own_best_[i] = select(better, position_[i], own_best_[i]);
            if (any(cost[g] < best_cost_)) crown(g, cost[g]);
        }
    }

    void crown(int group, Lanes cost) {
        for (int l = 0; l < width<Lanes> && group * width<Lanes> + l < lines::swarm_size; ++l) {
            if (!(lane(cost, l) < best_cost_)) continue;
            best_cost_ = lane(cost, l);
            for (int c = 0; c < columns_; ++c) best[c] = lane(position_[c * groups + group], l);
        }
    }

    const int rows_, columns_;
    const double *basis_, *target_;
    Buffer<Lanes> position_, velocity_, own_best_;
    Lanes own_cost_[groups];
    double best_cost_ = HUGE_VAL;
    std::uint64_t random_[2 * slots], from_one_to_two_[2 * slots];

  public:
    Buffer<double> best;
};

inline void swarm(int rows, int columns, const double* basis, const double* target, int iterations,
                  std::uint64_t seed, double* p) {
    Swarm particles(rows, columns, basis, target, seed);
    for (int i = 0; i < iterations; ++i) particles.move();
    for (int c = 0; c < columns; ++c) p[c] = particles.best[c];
}

}  // namespace gridlane::GRIDLANE_ISA::line
