// One tile of a long pair: its edge, and whether an optimal path can enter it.
//
// The edge above a tile is the front of the wave, and that on its left a border. Both are kept in whole
// lanes, and updated in place. Rows above the table repeat row 0, as table.h explains. Those below it have
// padding letters, and are dropped from each edge.
#pragma once

#include "box.h"

namespace gpualign {

// One strip's part of a wave that has stopped between two steps.
template <class Wide, int Columns>
struct Front {
  Strip<Wide, Columns> strip;
  Gap<Wide> deletion;  // This has left the strip's last row.
};

template <class Wide, int Slots, bool Banded>
struct Tile {
  static constexpr int kColumns = kLaneColumns / Slots;
  Tables<Wide, kColumns, Banded> tables;
  int height, first_row, first_column;
  Crossing<Wide>* border;
  Front<Wide, kColumns> fronts[Slots];

  GA_INLINE int strip_of(int slot) const { return threadIdx.x * Slots + slot; }
  GA_INLINE int column_of(int slot) const { return first_column + strip_of(slot) * kColumns; }
  // Returns the row, from 1, that a strip holds before the first step.
  GA_INLINE int held_row(int slot) const { return first_row - strip_of(slot); }
  GA_INLINE int m() const { return tables.slots[0].m; }

  // Takes up the wave from the tile above, or else starts it in row 0.
  GA_INLINE void resume(const Front<Wide, kColumns>* above) {
    GA_UNROLL
    for (int slot = 0; slot < Slots; ++slot) {
      if (first_row <= 0)
        fronts[slot] = {tables.start_strip(column_of(slot)), gap_in_row_0(column_of(slot) + kColumns)};
      else if (held_row(slot) <= m()) fronts[slot] = above[strip_of(slot)];
      else fronts[slot] = outside();
      if (first_column == 0 && tables.rules.free_query_start && held_row(slot) <= m()) restore_padding(slot);
    }
  }

  // Returns what enters from the left at a step. Row 0 is made here, since the tile to the left may have been
  // skipped.
  GA_INLINE Crossing<Wide> entering(int step) const {
    const int i = first_row + step + 1;
    if (i > m()) return {nothing(), outside().deletion, {unsigned(tables.rules.letters)}};
    Crossing<Wide> crossing;
    if (i <= 0) crossing.best = tables.top(first_column - 1), crossing.deletion = gap_in_row_0(first_column);
    else if (first_column > 0) crossing = border[step];
    else
      crossing.best = all<Wide>(tables.on_border(i, 0)),
      crossing.deletion = tables.costs().opened(crossing.best);
    crossing.letters[0] = tables.query_letter(0, i), crossing.letters[1] = 0;
    return crossing;
  }

  // Says whether an optimal path can enter, and finds this thread's `peak` of the edge.
  //
  // A cell on an optimal path has its exact score, by induction along the path, and with all that is left to
  // gain it reaches the floor. So no such path enters a tile whose edge falls short. The tile then hands on
  // minus infinity, which only lowers cells that are on no such path. A local path may also start within the
  // tile, but has less left to gain there than a score of 0 on the edge above.
  GA_INLINE bool may_reach(Score floor, Wide& peak) const {
    const Rules& rules = tables.rules;
    const Wide lowest = rules.local ? all<Wide>(0) : nothing();
    bool reaches = false;
    // What is left to gain never grows along a row or down a column.
    auto judge = [&](Wide best, int i, int column) {
      const int rows = m() - greater(i, 0), columns = tables.slots[0].n - greater(tables.j_at(0, column), 0);
      const int overhang = greater((rows - columns) * int(rules.free_query_end),
                                   (columns - rows) * int(rules.free_target_end));
      const Score gain = lesser(rows, columns) * rules.tilted(rules.highest) + overhang * rules.tilt();
      best = max(best, lowest), peak = max(peak, best);
      reaches |= rows >= 0 && rules.untilted(best.bits + gain, m(), tables.slots[0].n) >= floor;
    };
    peak = lowest;
    GA_UNROLL
    for (int slot = 0; slot < Slots; ++slot) {
      Wide best = fronts[slot].strip.corner;
      GA_UNROLL
      for (Wide each : fronts[slot].strip.best) best = max(best, each);
      judge(best, held_row(slot), column_of(slot) - 1);
    }
    GA_ROLLED
    for (int step = threadIdx.x; step < height; step += kWarp)
      judge(entering(step).best, first_row + step + 1, first_column - 1);
    return __ballot_sync(kWholeWarp, reaches);
  }

  GA_INLINE bool meets_band() const {
    return first_row + height >= tables.centre(first_column) - tables.rules.band &&
           first_row - kWarp < tables.centre(first_column + kTileWidth - 1) + tables.rules.band;
  }

  GA_INLINE void skip() {
    const Wide corner = entering(height - 1).best;
    __syncwarp();
    GA_UNROLL
    for (auto& front : fronts) front = outside();
    if (threadIdx.x == 0) fronts[0].strip.corner = corner;
    GA_ROLLED
    for (int step = threadIdx.x; step < height; step += kWarp)
      border[step] = {nothing(), outside().deletion, {}};
  }

 private:
  GA_INLINE static Wide nothing() { return all<Wide>(Wide::kMinusInfinity); }

  GA_INLINE static Front<Wide, kColumns> outside() {
    Front<Wide, kColumns> front;
    GA_UNROLL
    for (Wide& piece : front.deletion.piece) piece = nothing();
    front.strip.corner = nothing();
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c)
      front.strip.best[c] = nothing(), front.strip.insertion[c] = front.deletion;
    return front;
  }

  // Returns the gap from the table's corner, as it enters a column.
  GA_INLINE Gap<Wide> gap_in_row_0(int column) const {
    const Rules& rules = tables.rules;
    const Score j = greater(tables.j_at(0, column), 1);
    Gap<Wide> gap;
    GA_UNROLL
    for (int p = 0; p < Wide::kPieces; ++p)
      gap.piece[p] =
          all<Wide>(rules.head_start - rules.open(p) - (j - 1) * rules.extend(p) + j * rules.tilt());
    return gap;
  }

  // A free start in column 0 may reach the floor though those above it did not. The padding that repeats that
  // column must then not hold what a skipped tile has left.
  GA_INLINE void restore_padding(int slot) {
    const Wide start = all<Wide>(tables.on_border(held_row(slot), 0));
    auto& strip = fronts[slot].strip;
    if (tables.j_at(0, column_of(slot) - 1) <= 0) strip.corner = start;
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) {
      if (tables.j_at(0, column_of(slot) + c) <= 0) strip.best[c] = start;
    }
  }
};

// How a tile's scores sit in the lanes that sweep it. Whole lanes hold them as they are.
template <class Lane, int Slots = Lane::kSlots>
struct Frame {
  using Wide = Lane;

  GA_INLINE Frame(const Rules&, int, Wide) {}
  GA_INLINE Lane packed(Wide low, Wide) const { return low; }
  GA_INLINE Wide whole(Lane lane, int) const { return lane; }
  GA_INLINE Lane nearest(Score score) const { return all<Lane>(lesser(score, -Lane::kMinusInfinity)); }
};

// Packed lanes hold them relative to the peak of the edge. A step back loses at most one substitution and one
// extension, and two gaps lead anywhere ahead. So no true score of a tile is `depth` below that peak, and a
// lower one may be raised to there: it stays a lower bound.
template <class Lane>
struct Frame<Lane, 2> {
  using Wide = Int32;
  int lowest, highest, shift;

  GA_INLINE Frame(const Rules& rules, int height, Wide peak) {
    const Range range = Lane::range(rules);
    const Score extent = greater(height + 2 * kWarp, kTileWidth) + 1;
    const Score depth = extent * (rules.highest + 2 * rules.gap_extend) + 4 * rules.gap_open;
    lowest = int(range.zero), highest = int(range.zero + range.ceiling);
    shift = int(lowest + depth) - warp_max(peak.bits);
  }
  GA_INLINE Lane packed(Wide low, Wide high) const {
    return Lane::of(greater(low.bits + shift, lowest), greater(high.bits + shift, lowest));
  }
  GA_INLINE Wide whole(Lane lane, int slot) const { return {int(lane.at(slot)) - shift}; }
  GA_INLINE Lane nearest(Score score) const {
    return all<Lane>(lesser<Score>(greater<Score>(score + shift, lowest), highest));
  }
};

}  // namespace gpualign
