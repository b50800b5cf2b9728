#include "core/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace gridlane {
namespace {

using Clock = std::chrono::steady_clock;

// Quick enough for Ctrl-C to feel instant, rare enough for taking the GIL to cost nothing.
constexpr std::chrono::milliseconds poll_interval{50};

// Unwinds a thread after another has failed.
struct Cancelled {};

}  // namespace

struct Job::State {
    Poll poll;
    void* context;
    std::thread::id owner = std::this_thread::get_id();
    Clock::time_point next_poll = Clock::now() + poll_interval;
    std::atomic<std::size_t> done{0};
    std::atomic<bool> cancelled{false};
};

Job::Job(int threads, Poll poll, void* context)
    : threads_(std::max(threads, 1)), state_(new State{poll, context}) {}

Job::~Job() { delete state_; }

void Job::advance(std::size_t units) {
    if (units) state_->done += units;
    if (state_->cancelled) throw Cancelled{};
    if (std::this_thread::get_id() == state_->owner && Clock::now() >= state_->next_poll) finish();
}

void Job::finish() {
    if (state_->poll) state_->poll(state_->context, state_->done.exchange(0));
    state_->next_poll = Clock::now() + poll_interval;
}

void Job::run(std::size_t chunks, Body body, const void* context) {
    std::atomic<std::size_t> next{0};
    std::mutex mutex;
    std::condition_variable thread_ended;
    std::size_t ended = 0;
    std::exception_ptr failure;

    const auto guarded = [&](const auto& step) {
        try {
            step();
        } catch (const Cancelled&) {
        } catch (...) {
            const std::lock_guard lock(mutex);
            if (!failure) failure = std::current_exception();
            state_->cancelled = true;
        }
    };
    const auto work = [&](int worker) {
        guarded([&] {
            for (std::size_t chunk; (chunk = next++) < chunks; advance())
                body(context, chunk, worker);
        });
    };

    std::vector<std::thread> others;
    const int workers = static_cast<int>(std::min<std::size_t>(threads_, chunks));
    others.reserve(workers);
    try {
        for (int worker = 1; worker < workers; ++worker)
            others.emplace_back([&, worker] {
                work(worker);
                const std::lock_guard lock(mutex);
                ++ended;
                thread_ended.notify_one();
            });
    } catch (const std::system_error&) {
        // The system grants no more threads; those that run share all the chunks.
    }
    work(0);

    const auto all_ended = [&] {
        std::unique_lock lock(mutex);
        return thread_ended.wait_for(lock, poll_interval, [&] { return ended == others.size(); });
    };
    while (!all_ended()) guarded([&] { advance(); });
    for (std::thread& thread : others) thread.join();
    if (failure) std::rethrow_exception(failure);
}

}  // namespace gridlane
