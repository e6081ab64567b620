// The tables that one group fills, one a slot: their borders, their band, and where they end.
//
// Tables are padded above and to the left, so all end in the same row and column, and the loop
// watches for no end. A padding letter scores as opening the border's gap against a real letter, and 0
// against another. Every padding row then repeats row 0, and every padding column column 0.
//
// Registers cannot be indexed at run time, so what happens once a pass goes through small arrays in
// memory. Unrolling it all would make the kernels several times slower to compile.
#pragma once

#include "wavefront.h"

namespace gpualign {

// The score of a pair that needs wider lanes.
constexpr Score kRedo = -kNoScore;

// PAIR in Python. `query` and `target` are places in the buffers of codes.
struct Slot {
  Score query, target, row;
  int m, n;
};

// Where scores go. Rows to redo are listed after their count.
struct Results {
  Score* scores;
  unsigned* redo;

  GA_INLINE void put(Score row, Score score) const {
    scores[row] = score;
    if (score == kRedo) redo[1 + atomicAdd(redo, 1u)] = unsigned(row);
  }
};

struct NoBand {
  GA_INLINE NoFence fence(int) const { return {}; }
};

template <class Lane, int Columns>
struct Band {
  int lowest[Columns];  // the band's first row in each column
  int first_row;
  unsigned height;

  struct Fence {
    const int (&lowest)[Columns];
    int i;
    unsigned height;

    GA_INLINE Lane operator()(int c, Lane best) const {
      return unsigned(i - lowest[c]) <= height ? best : all<Lane>(Lane::kMinusInfinity);
    }
  };
  GA_INLINE Fence fence(int row) const { return {lowest, greater(first_row + row, 0), height}; }
};

template <class Lane, int Columns, bool Banded>
struct Tables {
  static constexpr int kSlots = Lane::kSlots, kLast = kSlots - 1;
  const Rules& rules;
  const Code *queries, *targets;
  Slot slots[kSlots];
  int rows, columns;  // with the padding
  Score zero;

  // From places in the padded table, counted from 0, to a slot's own rows and columns.
  GA_INLINE int i_at(int slot, int row) const { return row + 1 - (rows - slots[slot].m); }
  GA_INLINE int j_at(int slot, int column) const { return column + 1 - (columns - slots[slot].n); }

  // A profile's letters are its positions, whose rows of scores follow the padding letter's. Only lanes that
  // read their scores from global memory take those.
  GA_INLINE unsigned query_letter(int slot, int i) const {
    if (kSlots == 1 && rules.profiles == Rules::kOfQueries && i > 0)
      return rules.letters + slots[slot].query + i;
    return i > 0 ? queries[slots[slot].query + i - 1] : rules.letters;
  }
  GA_INLINE unsigned target_letter(int slot, int j) const {
    return j > 0 ? targets[slots[slot].target + j - 1] : rules.letters;
  }

  GA_INLINE Costs<Lane> costs() const {
    return rules.costs<Lane, Lane::kPieces>(zero, [](Score value) { return all<Lane>(value); });
  }

  GA_INLINE void start_border(Crossing<Lane>* border, int first_row, int count, Group group) const {
    const Costs<Lane> gaps = costs();
    GA_ROLLED
    for (int row = group.rank; row < count; row += group.size) {
      const int low = i_at(0, first_row + row), high = i_at(kLast, first_row + row);
      const Lane best = Lane::of(on_border(low, 0), on_border(high, 0));
      border[row] = {best, gaps.opened(best), {query_letter(0, low), query_letter(kLast, high)}};
    }
  }

  GA_INLINE Strip<Lane, Columns> start_strip(int first_column) const {
    const Costs<Lane> gaps = costs();
    Lane row[Columns + 1];
    GA_ROLLED
    for (int c = 0; c <= Columns; ++c) row[c] = top(first_column + c - 1);
    Strip<Lane, Columns> strip;
    strip.corner = row[0];
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) {
      strip.best[c] = row[c + 1];
      strip.insertion[c] = gaps.opened(strip.best[c]);
    }
    return strip;
  }

  GA_INLINE auto band(int first_row, int first_column) const {
    if constexpr (Banded) {
      Band<Lane, Columns> band{{}, i_at(0, first_row), unsigned(2 * rules.band)};
      int lowest[Columns];
      GA_ROLLED
      for (int c = 0; c < Columns; ++c) lowest[c] = centre(first_column + c) - int(rules.band);
      GA_UNROLL
      for (int c = 0; c < Columns; ++c) band.lowest[c] = lowest[c];
      return band;
    } else {
      return NoBand{};
    }
  }

  GA_INLINE int centre(int column) const { return int(band_centre(j_at(0, column), slots[0].m, slots[0].n)); }

  // `cells` are the last row of a strip, or in local mode the best of each of its columns.
  GA_INLINE void offer_row(const Lane (&cells)[Columns], int first_column, End (&ends)[kSlots]) const {
    Lane copy[Columns];
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) copy[c] = cells[c];
    GA_ROLLED
    for (int c = 0; c < Columns; ++c) offer(copy[c], rows - 1, first_column + c, ends);
  }

  // Once the border is the last column.
  GA_INLINE void offer_column(const Crossing<Lane>* border, int first_row, int count, Group group,
                              End (&ends)[kSlots]) const {
    const int from = rules.free_query_end ? 0 : rows - 1 - first_row;
    GA_ROLLED
    for (int row = from + group.rank; row < count; row += group.size)
      offer(border[row].best, first_row + row, columns - 1, ends);
  }

  // The result of a slot, the same in every thread. `corner` is the last cell of all.
  GA_INLINE End settle(int slot, End end, Lane corner, Group group) const {
    const int m = slots[slot].m, n = slots[slot].n;
    group.agree(end);
    const End other = end_on_border(rules, m, n);
    end.offer(other.score, other.i, other.j);
    const Range range = Lane::range(rules);
    const Score peak = rules.local ? end.score : corner.at(slot) - zero;
    if (kSlots > 1 && (peak > range.ceiling || !range.holds_border(rules, m, n))) end.score = kRedo;
    if (Banded && end.score < -score_bound(rules, m, n)) end.score = kNoScore;
    return end;
  }

  GA_INLINE void offer(Lane cell, int row, int column, End (&ends)[kSlots]) const {
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) {
      const int i = i_at(slot, row), j = j_at(slot, column);
      if (i > 0 && j > 0) ends[slot].offer(rules.untilted(cell.at(slot) - zero, i, j), i, j);
    }
  }

  GA_INLINE Lane top(int column) const {
    return Lane::of(on_border(0, j_at(0, column)), on_border(0, j_at(kLast, column)));
  }

  GA_INLINE Score on_border(int i, int j) const {
    if constexpr (Banded) {
      if (!in_band(rules, greater(i, 0), j, slots[0].m, slots[0].n)) return Lane::kMinusInfinity;
    }
    return zero + (i > 0 ? rules.left(i) : rules.top(j));
  }
};

}  // namespace gpualign
