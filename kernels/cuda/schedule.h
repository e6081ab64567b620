// The order in which the warps of one launch take tiles, over many anti-diagonals.
//
// Tiles are handed out by a counter, one anti-diagonal after another, and each waits for the tile above it
// and the one to its left. Those were handed out earlier, to warps that are running. So the earliest
// unfinished tile never waits, however few thread blocks the device runs at once.
#pragma once

#include "box.h"

namespace gpualign {

// The k-th tile that a box has on an anti-diagonal.
struct Seat {
  int box, k;
};

struct Schedule {
  const Box* boxes;
  const Seat* seats;       // An anti-diagonal has the first of these, since the longest boxes come first.
  const Score* starts;     // So many seats come before each anti-diagonal.
  volatile int* progress;  // Each column of tiles has finished its tiles before this anti-diagonal.
  unsigned* counter;

  template <class Fill>
  GA_INLINE void run(int first, int stop, Tiling tiling, Fill fill) const {
    GA_ROLLED
    for (int diagonal = first;;) {
      const Score turn = starts[first] + __shfl_sync(kWholeWarp, threadIdx.x ? 0 : atomicAdd(counter, 1u), 0);
      if (turn >= starts[stop]) return;
      GA_ROLLED
      while (turn >= starts[diagonal + 1]) ++diagonal;
      const Seat seat = seats[turn - starts[diagonal]];
      const Box box = boxes[seat.box];
      int a, b;
      if (!box.locate(diagonal, seat.k, tiling, a, b)) continue;

      volatile int* const column = progress + box.ends + b;
      if (box.has(a - 1, b, tiling)) await(column, diagonal);
      if (box.has(a, b - 1, tiling)) await(column - 1, diagonal);
      // The two fences make what those tiles wrote visible here, and what this one writes to the next.
      __syncwarp();
      __threadfence();
      fill(box, a, b);
      __syncwarp();
      if (threadIdx.x == 0) __threadfence(), *column = diagonal + 1;
    }
  }

 private:
  static constexpr unsigned kNanosecondsBetweenLooks = 200;  // A tile takes some tens of microseconds.

  GA_INLINE static void await(const volatile int* column, int diagonal) {
    GA_ROLLED
    while (*column < diagonal) {
#if __CUDA_ARCH__ >= 700
      __nanosleep(kNanosecondsBetweenLooks);
#endif
    }
  }
};

}  // namespace gpualign
