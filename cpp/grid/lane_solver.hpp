// Runs a queue of problems through the lanes. All lanes share each pass over the network; between
// passes every lane decides alone what to do next, and one that has finished takes a new problem.
// No lane ever sees another's numbers, so a result does not depend on its neighbours.
#pragma once

#include "grid/answers.hpp"
#include "grid/continuation.hpp"
#include "grid/power_flow.hpp"
#include "grid/sensitivity.hpp"

namespace gridlane::GRIDLANE_ISA {

// With N = 1 it solves power flows, and with N = 2 it also follows their curves.
template <class Real, int N>
class LaneSolver {
  public:
    LaneSolver(const grid::Task& task, grid::Queue& queue)
        : task_(task), queue_(queue), pass_(task) {}

    void run() {
        for (int at = 0; at < width<Real>; ++at) refill(at);
        for (std::size_t passes = 1; busy_ > 0; ++passes) {
            if (passes % 16 == 0) queue_.check_interrupt();
            if constexpr (width<Real> == 1 && N == 1)
                if (lanes_[0].flow.is_nearly_solved() && settles_unfactored()) continue;
            pass_.solve();
            Survey surveys[width<Real>];
            pass_.survey(shifts(), surveys);
            Move moves[width<Real>];
            for (int at = 0; at < width<Real>; ++at) moves[at] = decide(at, surveys[at]);
            pass_.move(moves);
            for (int at = 0; at < width<Real>; ++at) after_move(at);
        }
    }

  private:
    // Pivots are admittances, or their squares, in pu. Nothing physical comes near this.
    static constexpr double vanishing_pivot = 1e-9;

    enum class Phase { idle, power_flow, curve, finished };

    struct Lane {
        Phase phase = Phase::idle;
        std::int64_t problem = none;
        int factorisations = 0;
        bool fragile = false;
        PowerFlow<Real, N> flow;
        Continuation<Real> continuation;
        Sensitivity<Real> sensitivity;
    };

    bool continues() const { return task_.options.method == grid::Method::continuation; }

    void refill(int at) {
        Lane& state = lanes_[at];
        busy_ -= state.phase != Phase::idle;
        state = {};
        state.problem = queue_.next();
        if (state.problem == none) return;
        ++busy_;
        pass_.points.load(at, state.problem);
        state.phase = Phase::power_flow;
        state.flow = {pass_, at};
    }

    Real shifts() const {
        Real shift{};
        if constexpr (N == 2) {
            const Real shortest = continues() ? Real{} : pass_.shortest_shift();
            for (int at = 0; at < width<Real>; ++at)
                if (lanes_[at].phase == Phase::curve)
                    set_lane(shift, at,
                             continues() ? lanes_[at].continuation.shift() : lane(shortest, at));
        }
        return shift;
    }

    // A single power flow need not factor the Jacobian just to learn that it has converged.
    bool settles_unfactored() {
        pass_.residual = pass_.equations.evaluate(NoJacobian<Real>{});
        if (!(lane(pass_.residual.largest, 0) < task_.options.tolerance)) return false;
        decide_power_flow(0, Survey{});
        after_move(0);
        return true;
    }

    Move decide(int at, const Survey& survey) {
        Lane& state = lanes_[at];
        if (state.phase == Phase::idle) return {};
        ++state.factorisations;
        if (task_.answers.sign) task_.answers.sign[state.problem][0] = survey.sign;
        state.fragile |= lane(pass_.smallest_pivot, at) < vanishing_pivot;
        if (state.phase == Phase::power_flow) {
            const Move move = decide_power_flow(at, survey);
            if (state.phase != Phase::curve) return move;
        }
        if constexpr (N == 2)
            return continues() ? walk(at, state.continuation, survey)
                               : walk(at, state.sensitivity, survey);
        return {};
    }

    Move decide_power_flow(int at, const Survey& survey) {
        Lane& state = lanes_[at];
        const bool needs_step =
            state.flow.needs_step(lane(pass_.residual.largest, at), survey.sign);
        if (task_.answers.mismatch && state.flow.is_best_iterate()) write_mismatch(state.problem);
        if (needs_step) return state.flow.step(survey.correction);
        if (state.flow.status() != grid::Status::solved) return {};

        const double total_p = lane(pass_.residual.total_p, at);
        const bool within_limits = write_power_flow(pass_.points, at, state.problem, total_p);
        state.phase = Phase::finished;
        if constexpr (N == 2) {
            if (!task_.problems.wants_margin[state.problem][0]) return {};
            if (task_.options.skip_violating && !within_limits) return {};
            if constexpr (width<Real> == 1)
                if (task_.answers.dv_dq) write_dv_dq(pass_, state.problem);
            state.phase = Phase::curve;
            state.continuation = {pass_, at};
            state.sensitivity = {pass_, at};
        }
        return {};
    }

    template <class Walk>
    Move walk(int at, Walk& method, const Survey& survey) {
        const Move move = method.decide(survey);
        if (method.ending() == grid::Ending::untraced) return move;
        Lane& state = lanes_[at];
        state.phase = Phase::finished;
        task_.answers.ending[state.problem][0] = method.ending();
        if (method.ending() == grid::Ending::fold || method.ending() == grid::Ending::limit) {
            task_.answers.lambda_max[state.problem][0] = method.lambda_max();
            write_weakest(pass_, at, state.problem);
        }
        return {};
    }

    void after_move(int at) {
        Lane& state = lanes_[at];
        if (state.phase == Phase::power_flow) {
            if (state.flow.status() == grid::Status::unsolved) state.flow.after_move();
            if (state.flow.status() != grid::Status::unsolved) state.phase = Phase::finished;
        }
        if constexpr (N == 2)
            if (state.phase == Phase::curve)
                continues() ? state.continuation.after_move() : state.sensitivity.after_move();
        if (state.phase != Phase::finished) return;
        const grid::Answers& answers = task_.answers;
        answers.status[state.problem][0] = state.flow.status();
        if (answers.mismatch && state.flow.status() == grid::Status::hunting)
            answers.mismatch[state.problem][0] =
                task_.grid.order[task_.grid.controls[state.flow.last_switched()].bus];
        answers.fragile[state.problem][0] = state.fragile;
        answers.islanded[state.problem][0] = pass_.points.is_islanded(at);
        answers.iterations[state.problem][0] = state.flow.iterations();
        answers.factorisations[state.problem][0] += state.factorisations;
        refill(at);
    }

    void write_mismatch(std::int64_t problem) const {
        double* const mismatch = task_.answers.mismatch[problem];
        mismatch[0] = task_.grid.order[pass_.residual.bus];
        mismatch[1] = pass_.residual.at_bus.first;
        mismatch[2] = pass_.residual.at_bus.second;
    }

    const grid::Task& task_;
    grid::Queue& queue_;
    Linearisation<Real, N> pass_;
    Lane lanes_[width<Real>];
    int busy_ = 0;
};

}  // namespace gridlane::GRIDLANE_ISA
