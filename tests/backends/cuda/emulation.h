// Runs CUDA source on the host: each thread of a block is a fibre. For tests only.
//
// A launch fails if a shuffle or barrier is not reached by every thread that it names. Threads run
// in either order, each as far as it can, so a missing barrier shows. Shared memory starts as garbage.
#pragma once

#include <ucontext.h>

#include <cmath>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <memory>
#include <utility>

#define __global__
#define __launch_bounds__(...)
#define GA_ROLLED
#define UNWATCHED __attribute__((no_sanitize("address"), noinline))

struct Index {
  unsigned x;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

namespace emulation {

constexpr unsigned kWarp = 32, kMostThreads = 128, kStack = 1 << 17;
enum Wait { kRunning, kShuffle, kWarpBarrier, kBlockBarrier, kDone };

struct Fibre {
  void* place[5];
  bool born;
  Wait wait;
  unsigned long long given;
};

static Fibre fibres[kMostThreads];
static void* scheduler[5];
static std::function<void()> kernel;
static char* shared;
static const char* failure;

// Unlike swapcontext, these builtins make no system call.
UNWATCHED static void jump(void** to) { __builtin_longjmp(to, 1); }

UNWATCHED static void pause(Wait wait) {
  fibres[threadIdx.x].wait = wait;
  if (!__builtin_setjmp(fibres[threadIdx.x].place)) jump(scheduler);
}

UNWATCHED static void live() {
  while (true) kernel(), pause(kDone);
}

UNWATCHED static void resume(unsigned thread) {
  static ucontext_t context;
  threadIdx.x = thread;
  if (__builtin_setjmp(scheduler)) return;
  if (std::exchange(fibres[threadIdx.x].born, true)) jump(fibres[threadIdx.x].place);
  static char stacks[kMostThreads][kStack];
  getcontext(&context);
  context.uc_stack = {stacks[threadIdx.x], 0, kStack};
  makecontext(&context, live, 0);
  setcontext(&context);
}

static bool all_wait(unsigned first, unsigned count, Wait wait) {
  for (unsigned k = first; k < first + count; ++k) {
    if (k >= blockDim.x || fibres[k].wait != wait) return false;
  }
  return true;
}

static unsigned long long exchanged[kMostThreads];

// One warp runs until it ends or needs the others.
static void run_warp(unsigned first, bool backwards) {
  const unsigned count = std::min(kWarp, blockDim.x - first);
  do {
    for (unsigned k = first; k < first + count; ++k) exchanged[k] = fibres[k].given;
    for (unsigned k = 0; k < count; ++k) resume(first + (backwards ? count - 1 - k : k));
  } while (all_wait(first, kWarp, kShuffle) || all_wait(first, kWarp, kWarpBarrier));
}

static void run_block(bool backwards) {
  const unsigned warps = (blockDim.x + kWarp - 1) / kWarp;
  do {
    for (unsigned k = 0; k < warps; ++k) run_warp((backwards ? warps - 1 - k : k) * kWarp, backwards);
  } while (all_wait(0, blockDim.x, kBlockBarrier));
  if (all_wait(0, blockDim.x, kDone)) return;
  failure = "a thread waits at a shuffle or barrier that another never reaches";
  for (Fibre& fibre : fibres) fibre.born = false;
}

template <class... Parameters, size_t... K>
void call(void (*function)(Parameters...), void** arguments, std::index_sequence<K...>) {
  function(*static_cast<Parameters*>(arguments[K])...);
}

// Returns the failure, or null.
template <class... Parameters>
const char* launch(void (*function)(Parameters...), unsigned blocks, unsigned threads, unsigned shared_size,
                   void** arguments, bool backwards) {
  kernel = [=] { call(function, arguments, std::index_sequence_for<Parameters...>{}); };
  gridDim.x = blocks, blockDim.x = threads, failure = nullptr;
  std::unique_ptr<char[]> memory(shared = new char[shared_size]);
  for (unsigned k = 0; k < blocks && !failure; ++k) {
    blockIdx.x = backwards ? blocks - 1 - k : k;
    std::memset(shared, 0xa5, shared_size);
    run_block(backwards);
  }
  return failure;
}

// What lane `from` gave to the shuffle that all lanes have just reached.
template <class T>
T shuffle(unsigned mask, T value, unsigned from) {
  if (mask != 0xffffffff) failure = "only shuffles of the whole warp are emulated";
  std::memcpy(&fibres[threadIdx.x].given, &value, sizeof value);
  pause(kShuffle);
  std::memcpy(&value, &exchanged[threadIdx.x / kWarp * kWarp + from], sizeof value);
  return value;
}

static unsigned lane() { return threadIdx.x % kWarp; }

template <class Half, class Operation>
unsigned by_halves(unsigned a, unsigned b, Operation operation) {
  Half x[2], y[2];
  std::memcpy(x, &a, 4), std::memcpy(y, &b, 4);
  const decltype(operation(x[0], y[0])) result[2] = {operation(x[0], y[0]), operation(x[1], y[1])};
  static_assert(sizeof result == 4);
  std::memcpy(&a, result, 4);
  return a;
}

}  // namespace emulation

// CUDA's built-in functions.

static void __syncthreads() { emulation::pause(emulation::kBlockBarrier); }
static void __syncwarp() { emulation::pause(emulation::kWarpBarrier); }

template <class T>
T __shfl_sync(unsigned mask, T value, int from) {
  return emulation::shuffle(mask, value, from);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
  return emulation::shuffle(mask, value, emulation::lane() ^ bits);
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned by) {
  return emulation::shuffle(mask, value, emulation::lane() - (emulation::lane() >= by ? by : 0));
}

static unsigned __ballot_sync(unsigned mask, bool vote) {
  unsigned votes = unsigned(vote) << emulation::lane();
  for (int apart = 1; apart < 32; apart *= 2) votes |= __shfl_xor_sync(mask, votes, apart);
  return votes;
}

template <class T>
T atomicAdd(T* place, T value) {
  return std::exchange(*place, *place + value);
}

static int __popc(unsigned bits) { return __builtin_popcount(bits); }
static int __ffs(int bits) { return __builtin_ffs(bits); }

static unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
  const unsigned long long bytes = (unsigned long long)high << 32 | low;
  unsigned result = 0;
  for (int k = 0; k < 4; ++k) result |= unsigned(bytes >> 8 * (selector >> 4 * k & 7) & 0xff) << 8 * k;
  return result;
}

static unsigned __vadd2(unsigned a, unsigned b) {
  return emulation::by_halves<short>(a, b, [](short x, short y) { return short(x + y); });
}
static unsigned __vmaxs2(unsigned a, unsigned b) {
  return emulation::by_halves<short>(a, b, [](short x, short y) { return x > y ? x : y; });
}
static unsigned __viaddmax_s16x2(unsigned a, unsigned b, unsigned c) { return __vmaxs2(__vadd2(a, b), c); }
static unsigned __vimax3_s16x2(unsigned a, unsigned b, unsigned c) { return __vmaxs2(__vmaxs2(a, b), c); }

// The functions of kernels/cuda/ptx.h, with half precision's real rounding.

static unsigned half2_add(unsigned a, unsigned b) {
  return emulation::by_halves<_Float16>(a, b, [](float x, float y) { return _Float16(x + y); });
}
static unsigned half2_max(unsigned a, unsigned b) {
  return emulation::by_halves<_Float16>(a, b, [](_Float16 x, _Float16 y) { return x > y ? x : y; });
}
static unsigned half2_equal_mask(unsigned a, unsigned b) {
  return emulation::by_halves<_Float16>(a, b, [](float x, float y) { return short(-(x == y)); });
}
static unsigned half2_add_relu(unsigned a, unsigned b) { return half2_max(half2_add(a, b), 0); }
static unsigned short half_from_int(int value) { return __builtin_bit_cast(unsigned short, _Float16(value)); }
static int half_to_int(unsigned short half) {
  const float value = __builtin_bit_cast(_Float16, half);
  return std::isinf(value) ? (value > 0 ? 2147483647 : -2147483647 - 1) : int(std::lrint(value));
}
static char* shared_memory() { return emulation::shared; }
