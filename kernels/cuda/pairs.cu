// A list of pairs: scores, or paths.
//
// A local path takes two launches. The score's launch also finds the end's column. The host cuts
// the target there, so that the launch that writes the moves has its end in the last column.
// In the other modes a score's launch can give the paths that have no gap, and list the rest to redo.
#include "../walk.h"
#include "scorers.h"

namespace gpualign {

constexpr int kPairThreads = 2 * kWarp;

template <class Lane, int Columns>
struct ColumnPeaks : NoNotes {
  Lane best[Columns];

  GA_INLINE void note(int, const Strip<Lane, Columns>& strip, NoMoves) {
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) best[c] = max(best[c], strip.best[c]);
  }
};

template <class Lane, int Columns>
struct SlotMoves {
  const MoveWords<Lane, Columns>* moves;  // of the group's first thread
  int slot, rows_above, columns_left, steps, group_bits;

  GA_INLINE bool has(Move move, int i, int j) const {
    const unsigned column = j - 1 + columns_left, strip = column / Columns,
                   rank = strip & ((1 << group_bits) - 1);
    const Score step = Score(strip >> group_bits) * steps + (i - 1 + rows_above) + rank;
    return moves[step * kWarp + rank].has(move, column % Columns, slot);
  }
};

// A thread block takes the next pairs from `counter`. Each group has `border_rows` of `borders`; each warp
// `move_steps` of `moves`; and each slot `draft_size` of `drafts`. CIGARs are packed into `text` in
// the order that they finish. `places` gets each one's start there, or else the end's column.
template <class Lane, int Columns, bool Local, bool Trace, bool Banded>
__global__ void __launch_bounds__(kPairThreads, 6)
    align_pairs(const Rules* rules, const typename Lane::Entry* matrix, const int* plain_matrix,
                const Code* queries, const Code* targets, const Slot* pairs, int count, int group_size,
                Crossing<Lane>* borders, int border_rows, MoveWords<Lane, Columns>* moves, Score move_steps,
                char* drafts, Score draft_size, unsigned* counter, Score* scores, unsigned* redo,
                Score* places, Path* paths, char* text, unsigned long long* text_size) {
  constexpr int kSlots = Lane::kSlots;
  const Group group = Group::of(group_size);
  const int width = group_size * Columns;
  const Score thread = Score(blockIdx.x) * kPairThreads + threadIdx.x;
  Crossing<Lane>* border = borders + thread / group_size * border_rows;
  if (Trace) moves += thread / kWarp * move_steps * kWarp + thread % kWarp;

  matrix = nearest_copy<Lane>(*rules, matrix, shared_table<typename Lane::Entry>());

  const int per_item = kPairThreads / group_size * kSlots;
  for (int item = blockIdx.x; item * per_item < count; item = next_item(counter)) {
    Tables<Lane, Columns, Banded> tables{*rules, queries, targets};
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) {
      const int k = item * per_item + threadIdx.x / group_size * kSlots + slot;
      tables.slots[slot] = k < count ? pairs[k] : Slot{0, 0, -1, 0, 0};
    }
    tables.rows = warp_max(greater(greater(tables.slots[0].m, tables.slots[kSlots - 1].m), 1));
    tables.columns =
        (warp_max(greater(greater(tables.slots[0].n, tables.slots[kSlots - 1].n), 1)) + width - 1) / width *
        width;
    tables.zero = Lane::range(*rules).zero;
    const int steps = tables.rows + group_size - 1;

    End ends[kSlots];
    tables.start_border(border, 0, tables.rows, group);
    for (int done = 0; done < tables.columns; done += width) {
      const int first_column = done + group.rank * Columns;
      const LookUps<Lane, Columns> scorer(tables, matrix, first_column);
      Strip<Lane, Columns> strip = tables.start_strip(first_column);
      auto run = [&](auto&& notes) {
        sweep<Local>(strip, border, tables.rows, group, tables.costs(), scorer, tables.band(0, first_column),
                     notes);
      };
      if constexpr (Trace) {
        run(KeepMoves<Lane, Columns>(moves + Score(done / width) * steps * kWarp, group));
      } else if constexpr (Local) {
        ColumnPeaks<Lane, Columns> peaks;
        GA_UNROLL
        for (int c = 0; c < Columns; ++c) peaks.best[c] = strip.best[c];
        run(peaks);
        tables.offer_row(peaks.best, first_column, ends);
      } else {
        run(NoNotes{});
      }
      if (!Local && rules->free_target_end) tables.offer_row(strip.best, first_column, ends);
    }
    if (Trace || !Local) tables.offer_column(border, 0, tables.rows, group, ends);
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot)
      ends[slot] = tables.settle(slot, ends[slot], border[tables.rows - 1].best, group);

    // The first threads of a group finish one slot each.
    const Slot pair = group.rank ? tables.slots[kSlots - 1] : tables.slots[0];
    End end = group.rank ? ends[kSlots - 1] : ends[0];
    if (group.rank < kSlots && pair.row >= 0) {
      const Code *query = queries + pair.query, *target = targets + pair.target;
      if (Trace || (!Local && !Banded && paths)) {
        char* draft_end = drafts + (thread / group_size * kSlots + group.rank + 1) * draft_size;
        if (!Trace && !is_diagonal(*rules, plain_matrix, query, target, end)) end.score = kRedo;
        Path path{};
        if (end.score != kRedo && end.score != kNoScore) {
          Walk walk = Walk::from(end);
          if constexpr (Trace) {
            const SlotMoves<Lane, Columns> bits{moves - group.rank,      group.rank, tables.rows - pair.m,
                                                tables.columns - pair.n, steps,      __ffs(group_size) - 1};
            walk.follow<Lane::kPieces>(*rules, plain_matrix, query, target, bits, 0, 0, draft_end,
                                       Local ? rules->profile_at(plain_matrix, pair.query) : nullptr);
          } else {
            walk.follow_diagonal(*rules, plain_matrix, query, target, draft_end);
          }
          path = walk.finish(*rules, draft_end);
        }
        const Score place = places[pair.row] = atomicAdd(text_size, (unsigned long long)path.cigar_size);
        for (int k = 0; k < path.cigar_size; ++k) text[place + k] = draft_end[k - path.cigar_size];
        paths[pair.row] = path;
      } else {
        places[pair.row] = end.j;
      }
      Results{scores, redo}.put(pair.row, end.score);
    }
  }
}

}  // namespace gpualign
