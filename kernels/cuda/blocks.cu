// Scores of one sequence against many, with no list of pairs.
//
// The shared sequence runs along the columns. So the host passes the job transposed: here the
// "target" is the job's query, and the "queries" are its targets, longest first.
#include "scorers.h"
#include "target_list.h"
#include "upper_bound.h"

namespace gpualign {

constexpr int kBlockThreads = 4 * kWarp;

template <class Lane>
struct Peak : NoNotes {
  Lane best;

  template <int Columns>
  GA_INLINE void note(int, const Strip<Lane, Columns>& strip, NoMoves) {
    GA_UNROLL
    for (int c = 0; c < Columns; c += 2) best = max3(best, strip.best[c], strip.best[c + 1]);
  }
};

// A thread block takes one list and one slice of its targets, then the next from `counter`.
// `borders` has `border_rows` for each group. If `Relaxed`, it only bounds the scores: a pair that may reach
// its floor is listed to redo, and the others get no score. A list's floors begin at its entry of
// `floor_rows`.
template <class Lane, int Columns, bool Local, bool Relaxed>
__global__ void __launch_bounds__(kBlockThreads, 3)
    score_block(const Rules* rules, const typename Lane::Entry* matrix, const Code* shared_codes,
                const Code* other_codes, const Score* other_offsets, const TargetList* lists, int list_count,
                const int* listed, int slices, int group_size, Crossing<Lane>* borders, int border_rows,
                const Score* floors, const Score* floor_rows, const Score* target_classes, unsigned* counter,
                Score* scores, unsigned* redo) {
  constexpr int kSlots = Lane::kSlots;
  const Group group = Group::of(group_size);
  const int groups = kBlockThreads / group_size, width = group_size * Columns;
  Crossing<Lane>* border = borders + (Score(blockIdx.x) * groups + threadIdx.x / group_size) * border_rows;

  for (unsigned item = blockIdx.x; item < unsigned(list_count) * slices; item = next_item(counter)) {
    const TargetList list = lists[item % list_count];
    const int first = item / list_count * groups * kSlots;
    if (first < list.count) {
      Tables<Lane, Columns, false> tables{*rules, other_codes, shared_codes};
      GA_UNROLL
      for (int slot = 0; slot < kSlots; ++slot) {
        const int k = first + threadIdx.x / group_size * kSlots + slot;
        tables.slots[slot] = {0, list.letters, -1, 0, list.length};
        if (k >= list.count) continue;
        const int index = listed[list.first_target + k];
        tables.slots[slot].query = other_offsets[index];
        tables.slots[slot].m = int(other_offsets[index + 1] - other_offsets[index]);
        if (index >= list.first_index) tables.slots[slot].row = list.row_shift + index;
      }
      tables.rows = greater(__shfl_sync(kWholeWarp, tables.slots[0].m, 0), 1);
      tables.columns = greater(list.length + width - 1, width) / width * width;
      tables.zero = Lane::range(*rules).zero;

      End ends[kSlots];
      Peak<Lane> peak{{}, all<Lane>(tables.zero)};
      NoNotes none;
      tables.start_border(border, 0, tables.rows, group);
      for (int done = 0; done < tables.columns; done += width) {
        const Profile<Lane, Columns> scorer(tables, matrix, done, group);
        const int first_column = done + group.rank * Columns;
        auto run = [&](auto& strip, auto& notes) {
          sweep<Local>(strip, border, tables.rows, group, tables.costs(), scorer, NoBand{}, notes);
        };
        if constexpr (Relaxed) {
          RelaxedStrip<Lane, Columns> strip(tables.costs(), all<Lane>(rules->gap_extend - rules->gap_open),
                                            peak.best);
          run(strip, none);
          peak.best = strip.peak;
        } else {
          Strip<Lane, Columns> strip = tables.start_strip(first_column);
          if constexpr (Local) run(strip, peak);
          else run(strip, none);
          if (!Local && rules->free_target_end) tables.offer_row(strip.best, first_column, ends);
        }
      }
      if (Local) tables.offer(peak.best, tables.rows - 1, tables.columns - 1, ends);
      else tables.offer_column(border, 0, tables.rows, group, ends);
      GA_UNROLL
      for (int slot = 0; slot < kSlots; ++slot) {
        Score score = tables.settle(slot, ends[slot], border[tables.rows - 1].best, group).score;
        const Score row = tables.slots[slot].row;
        if (group.rank > 0 || row < 0) continue;
        if constexpr (Relaxed)
          score = score >= floors[floor_rows[item % list_count] + target_classes[row - list.row_shift]]
                      ? kRedo
                      : kNoScore;
        Results{scores, redo}.put(row, score);
      }
    }
  }
}

}  // namespace gpualign
