// Runs bundles on threads, and stops them promptly on request or on an error.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>

#include "../task.h"
#include "pool.h"

namespace gpualign {

// Asking Python this often stops a job with no delay that a person would notice.
constexpr std::chrono::milliseconds kPollInterval{50};

// Kernels call `tick` after each piece of work. It throws Stopped when they should give up.
// Among so few threads the caller is one, since waking another would delay a large share of a short call.
// Among more it only polls, because a poll waits for Python's lock and the other threads would end before it.
constexpr int kMostWithCaller = 4;

class StopCheck {
 public:
  StopCheck(const std::atomic<bool>& stop, const std::function<bool()>* ask) : stop_(stop), ask_(ask) {}

  void tick(Score cells) {
    if ((cells_ += cells) < kCellsPerLook) return;
    cells_ = 0;
    if (stop_) throw Stopped{};
    auto now = std::chrono::steady_clock::now();
    if (!ask_ || !*ask_ || now - asked_ < kPollInterval) return;
    asked_ = now;
    if ((*ask_)()) throw Stopped{};
  }

  // Does the same at once, for a thread that is waiting for others.
  void look() { tick(kCellsPerLook); }

 private:
  // This is about a millisecond of work, against which reading the clock costs nothing.
  static constexpr Score kCellsPerLook = 1 << 24;
  const std::atomic<bool>& stop_;
  const std::function<bool()>* ask_;
  Score cells_ = 0;
  std::chrono::steady_clock::time_point asked_{};
};

// Calls `work(thread, stop_check)` once on each thread.
template <class Work>
void run_threads(int count, const std::function<bool()>& should_stop, Work work) {
  std::atomic<bool> stop{false};
  if (count <= 1) return work(0, StopCheck(stop, &should_stop));

  std::mutex mutex;
  std::condition_variable finished;
  std::exception_ptr error;
  int started = 0, done = 0;
  auto guarded = [&](int thread, const std::function<bool()>* poll) {
    try {
      work(thread, StopCheck(stop, poll));
    } catch (...) {
      std::lock_guard lock(mutex);
      if (!error) error = std::current_exception(), stop = true;
    }
  };
  auto finish = [&] {
    std::lock_guard lock(mutex);
    if (++done >= started) finished.notify_one();
  };
  const int wanted = count <= kMostWithCaller ? count - 1 : count;
  int thread = 0;
  while (thread < wanted && start_in_pool([&guarded, thread] { guarded(thread, nullptr); }, std::ref(finish)))
    ++thread;
  // Work comes from one queue, so any number of threads do it all.
  if (thread < count) guarded(thread, &should_stop);

  std::unique_lock lock(mutex);
  started = thread;
  while (!finished.wait_for(lock, kPollInterval, [&] { return done == started; })) {
    lock.unlock();
    if (!stop && should_stop && should_stop()) stop = true;
    lock.lock();
  }
  if (error) std::rethrow_exception(error);
  if (stop) throw Stopped{};
}

// Calls `work(k, stop_check)` for each number below `count`, in order of starting, on up to so many threads.
template <class Work>
void for_each_in_parallel(size_t count, int threads, const std::function<bool()>& should_stop, Work work) {
  std::atomic<size_t> next{0};
  run_threads(int(std::min<size_t>(count, threads)), should_stop, [&](int, StopCheck stop_check) {
    for (size_t k; (k = next++) < count;) work(k, stop_check);
  });
}

}  // namespace gpualign
