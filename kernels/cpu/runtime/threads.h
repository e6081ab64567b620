// Runs bundles on threads, and stops them promptly on request or on an error.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#include "../task.h"

namespace gpualign {

// Asking Python this often stops a job with no delay that a person would notice.
constexpr std::chrono::milliseconds kPollInterval{50};

// Kernels call `tick` after each piece of work. It throws Stopped when they should give up.
class StopCheck {
 public:
  StopCheck(const std::atomic<bool>& stop, const std::function<bool()>* ask) : stop_(stop), ask_(ask) {}

  void tick(Score cells) {
    if ((cells_ += cells) < kCellsPerLook) return;
    cells_ = 0;
    if (stop_) throw Stopped{};
    auto now = std::chrono::steady_clock::now();
    if (!ask_ || now - asked_ < kPollInterval) return;
    asked_ = now;
    if ((*ask_)()) throw Stopped{};
  }

 private:
  // This is about a millisecond of work, against which reading the clock costs nothing.
  static constexpr Score kCellsPerLook = 1 << 24;
  const std::atomic<bool>& stop_;
  const std::function<bool()>* ask_;
  Score cells_ = 0;
  std::chrono::steady_clock::time_point asked_{};
};

// Calls `work(thread, stop_check)` once on each thread. With several, the caller only supervises.
template <class Work>
void run_threads(int count, const std::function<bool()>& should_stop, Work work) {
  std::atomic<bool> stop{false};
  if (count <= 1) return work(0, StopCheck(stop, &should_stop));

  std::mutex mutex;
  std::condition_variable finished;
  std::exception_ptr error;
  size_t done = 0;
  auto guarded = [&](int thread) {
    std::exception_ptr thrown;
    try {
      work(thread, StopCheck(stop, nullptr));
    } catch (...) {
      thrown = std::current_exception();
    }
    std::lock_guard lock(mutex);
    if (thrown && !error) error = thrown, stop = true;
    ++done;
    finished.notify_one();
  };

  std::vector<std::thread> threads;
  threads.reserve(count);
  try {
    for (int thread = 0; thread < count; ++thread) threads.emplace_back(guarded, thread);
  } catch (const std::system_error&) {
    // Bundles come from one queue, so the threads that did start do them all.
    if (threads.empty()) return work(0, StopCheck(stop, &should_stop));
  }
  std::unique_lock lock(mutex);
  while (!finished.wait_for(lock, kPollInterval, [&] { return done == threads.size(); })) {
    lock.unlock();
    if (!stop && should_stop()) stop = true;
    lock.lock();
  }
  lock.unlock();
  for (auto& thread : threads) thread.join();
  if (error) std::rethrow_exception(error);
  if (stop) throw Stopped{};
}

}  // namespace gpualign
