// The anti-diagonal wavefront that every kernel runs.
//
// A group of threads within a warp takes a table. Each thread keeps a strip of columns in registers
// and is one row behind its left neighbour, whose edge it takes by a shuffle. The first thread
// reads the border from memory, and the last writes it back, for the next columns or for the end.
#pragma once

#include "lanes.h"

namespace gpualign {

constexpr int kWarp = 32;

template <class T>
GA_INLINE T from_left(T value) {
  return __shfl_up_sync(kWholeWarp, value, 1);
}

GA_INLINE int warp_max(int value) {
  for (int apart = 1; apart < kWarp; apart *= 2)
    value = greater(value, __shfl_xor_sync(kWholeWarp, value, apart));
  return __shfl_sync(kWholeWarp, value, 0);  // which shows the compiler that the warp stays together
}

struct Group {
  int size, rank;

  GA_INLINE static Group of(int size) { return {size, int(threadIdx.x) & (size - 1)}; }

  // Gives every thread the group's best end.
  GA_INLINE void agree(End& end) const {
    for (int apart = 1; apart < size; apart *= 2) {
      const Score score = __shfl_xor_sync(kWholeWarp, end.score, apart);
      const int i = __shfl_xor_sync(kWholeWarp, end.i, apart), j = __shfl_xor_sync(kWholeWarp, end.j, apart);
      end.offer(score, i, j);
    }
  }
};

// What crosses a border in one row. The wave reads up to a warp's worth past the last, unused.
template <class Lane>
struct alignas(4 * sizeof(Lane)) Crossing {
  Lane best;
  Gap<Lane> deletion;
  unsigned letters[2];  // of the row, in each slot
};

// What a sweep notes besides the strip. Kernels replace the parts that they need.
struct NoNotes {
  using Moves = NoMoves;

  template <class Strip, class Moves>
  GA_INLINE void note(int, const Strip&, const Moves&) {}
};

template <class Lane, int Columns>
struct KeepMoves {
  using Moves = MoveWords<Lane, Columns>;
  Moves* next;  // a warp writes each step's moves side by side

  GA_INLINE KeepMoves(Moves* mine, Group group) : next(mine + group.rank * kWarp) {}
  GA_INLINE void note(int, const Strip<Lane, Columns>&, const Moves& moves) { *next = moves, next += kWarp; }
};

// `rows` must be the same in the whole warp.
template <bool Local, class Lane, class AnyStrip, class Scorer, class Band, class Notes>
GA_INLINE void sweep(AnyStrip& strip, Crossing<Lane>* border, int rows, Group group, const Costs<Lane>& costs,
                     const Scorer& scorer, const Band& band, Notes& notes) {
  constexpr int Columns = sizeof(strip.best) / sizeof(Lane);
  const bool first = group.rank == 0, last = group.rank == group.size - 1;
  __syncwarp();
  Crossing<Lane> edge = border[0];
  int step = 0, row = -group.rank;
  auto take_step = [&](bool inside) {
    if (inside) {
      typename Notes::Moves moves{};
      strip.template descend<Local>(edge.best, edge.deletion, scorer.row(edge.letters), costs, moves,
                                    band.fence(row));
      notes.note(row, strip, moves);
      if (last) border[row].best = strip.best[Columns - 1], border[row].deletion = edge.deletion;
    }
    edge.best.bits = from_left(strip.best[Columns - 1].bits);
    GA_UNROLL
    for (Lane& piece : edge.deletion.piece) piece.bits = from_left(piece.bits);
    GA_UNROLL
    for (int slot = 0; slot < Lane::kSlots; ++slot) edge.letters[slot] = from_left(edge.letters[slot]);
    ++step, ++row;
    if (first) edge = border[row];
  };
  // Only while the wave enters and leaves the table are some threads outside it.
  GA_ROLLED
  while (step < rows + group.size - 1) {
    if (step == group.size - 1) {
      GA_ROLLED
      while (step < rows - Lane::kSlots) {
        take_step(true);
        // With packed lanes the assembler copies the strip once a turn, so a turn takes two steps.
        if (Lane::kSlots == 2) take_step(true);
      }
    }
    take_step(unsigned(row) < unsigned(rows));
  }
  __syncwarp();
}

// Shared memory begins with a word for `next_item`; tables of scores follow.
template <class Entry>
GA_INLINE Entry* shared_table() {
  return reinterpret_cast<Entry*>(shared_memory() + 16);
}

// Hands a thread block its next piece of work. Its first is its own index.
GA_INLINE unsigned next_item(unsigned* counter) {
  auto* shared = reinterpret_cast<unsigned*>(shared_memory());
  __syncthreads();
  if (threadIdx.x == 0) *shared = gridDim.x + atomicAdd(counter, 1u);
  __syncthreads();
  return *shared;
}

}  // namespace gpualign
