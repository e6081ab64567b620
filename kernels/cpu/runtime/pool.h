// Threads that wait between calls, since starting dozens would take longer than many a call's work.
#pragma once

#include <functional>

namespace gpualign {

// Runs `work` on a thread that has nothing else to do, and calls `done` once that thread is free again. Neither
// may throw. Returns false if the system allows no further thread.
bool start_in_pool(std::function<void()> work, std::function<void()> done);

}  // namespace gpualign
