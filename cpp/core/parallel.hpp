// Threads, progress and cancellation. Threads live for one loop only, so calls from several Python
// threads and after fork need no care. Kernel sources may include this header.
#pragma once
#include <cstddef>

namespace gridlane {

// One call's threads and its line back to the caller.
class Job {
  public:
    // Called on the creating thread only, a few times a second, with the units of work done since
    // the last call. It cancels the job by throwing.
    using Poll = void (*)(void* context, std::size_t done);

    explicit Job(int threads, Poll poll = nullptr, void* context = nullptr);
    ~Job();
    Job(const Job&) = delete;
    Job& operator=(const Job&) = delete;

    int threads() const { return threads_; }

    // Records `units` of finished work, and throws if the job is cancelled. Any thread may call it,
    // at the cost of reading the clock; a chunk that can take long calls it on the way.
    void advance(std::size_t units = 0);

    // Reports the remaining progress.
    void finish();

    using Body = void (*)(const void* context, std::size_t chunk, int worker);
    void run(std::size_t chunks, Body body, const void* context);

  private:
    struct State;
    int threads_;
    State* state_;  // owned; a smart pointer would bring library code into kernel sources
};

// Calls body(chunk, worker) for every chunk, with worker < job.threads() naming a workspace that no
// other thread uses. The first exception ends the loop and is thrown again here.
template <class Body>
void parallel_for(Job& job, std::size_t chunks, const Body& body) {
    job.run(
        chunks,
        [](const void* context, std::size_t chunk, int worker) {
            (*static_cast<const Body*>(context))(chunk, worker);
        },
        &body);
}

}  // namespace gridlane
