#include "pool.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace gpualign {
namespace {

// A thread that has had no work for this long ends, so a program that has finished aligning keeps none.
constexpr std::chrono::seconds kLongestIdle{2};

struct PoolThread {
  std::function<void()> work, done;
  std::condition_variable has_work;
};

struct Pool {
  std::mutex mutex;
  std::deque<PoolThread*> idle;

  void serve(std::shared_ptr<PoolThread> member) {
    for (;;) {
      member->work();
      std::unique_lock lock(mutex);
      const auto done = std::exchange(member->done, nullptr);
      member->work = nullptr, idle.push_back(member.get());
      lock.unlock(), done(), lock.lock();
      if (!member->has_work.wait_for(lock, kLongestIdle, [&] { return bool(member->work); }))
        return void(idle.erase(std::find(idle.begin(), idle.end(), member.get())));
    }
  }
};

// The pool is never destroyed, since its threads may outlive `main`. A forked child has none of them.
Pool& pool() {
  static Pool* current = [] {
#ifndef _WIN32
    pthread_atfork(nullptr, nullptr, [] { current = new Pool; });
#endif
    return new Pool;
  }();
  return *current;
}

}  // namespace

bool start_in_pool(std::function<void()> work, std::function<void()> done) {
  Pool& threads = pool();
  if (std::lock_guard lock(threads.mutex); !threads.idle.empty()) {
    PoolThread& member = *threads.idle.front();
    threads.idle.pop_front();
    member.work = std::move(work), member.done = std::move(done), member.has_work.notify_one();
    return true;
  }
  try {
    const auto member = std::make_shared<PoolThread>();
    member->work = std::move(work), member->done = std::move(done);
    std::thread(&Pool::serve, &threads, member).detach();
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

}  // namespace gpualign
