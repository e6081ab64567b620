#include "mapped.h"

#ifdef _WIN32

// Windows lets nobody cut a file that is mapped.
int gpualign::guard_mapping(uintptr_t, size_t) { return 0; }
void gpualign::forget_mapping(int) {}

#else

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>

namespace gpualign {
namespace {

// A signal handler may take no lock, so this is a fixed table. A free entry starts at 0.
constexpr int MOST_MAPPINGS = 1024;
std::atomic<uintptr_t> starts[MOST_MAPPINGS], ends[MOST_MAPPINGS];
uintptr_t page_size;
struct sigaction earlier;

void on_bus_error(int number, siginfo_t* info, void*) {
  auto address = reinterpret_cast<uintptr_t>(info->si_addr);
  for (int k = 0; k < MOST_MAPPINGS; k++) {
    if (uintptr_t start = starts[k], end = ends[k]; start && start <= address && address < end) {
      uintptr_t page = address - address % page_size;
      int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
      if (mmap(reinterpret_cast<void*>(page), end - page, PROT_READ, flags, -1, 0) != MAP_FAILED) return;
    }
  }
  sigaction(number, &earlier, nullptr);  // The fault is another's, and takes its usual course.
  raise(number);
}

bool install() {
  page_size = sysconf(_SC_PAGESIZE);
  struct sigaction action{};
  action.sa_sigaction = on_bus_error;
  action.sa_flags = SA_SIGINFO;
  return sigaction(SIGBUS, &action, &earlier) == 0;
}

}  // namespace

int guard_mapping(uintptr_t address, size_t size) {
  static const bool is_installed = install();
  for (int k = 0; is_installed && k < MOST_MAPPINGS; k++) {
    if (uintptr_t none = 0; starts[k].compare_exchange_strong(none, address)) {
      ends[k] = address + size;
      return k;
    }
  }
  return -1;
}

void forget_mapping(int number) {
  ends[number] = 0;
  starts[number] = 0;
}

}  // namespace gpualign

#endif
