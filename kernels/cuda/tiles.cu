// Long pairs over the whole device. A warp fills a tile, and a launch many anti-diagonals of tiles in every
// box.
#include "schedule.h"
#include "scorers.h"
#include "tile.h"

namespace gpualign {

// A tile's height is a multiple of this.
constexpr int kStepsInTurn = 4;
// Unrelated stretches of a local table seldom score as much as so many of the best substitutions.
constexpr int kChanceRun = 32;

// The best score in each column of a strip, and the first step, from 1, that reached it. Each slot has its
// own part of a word of `steps`.
template <class Lane, int Columns>
struct TimedPeaks {
  static constexpr int kBits = 32 / Lane::kSlots;
  Lane wanted, best[Columns];
  unsigned steps[Columns] = {};

  GA_INLINE TimedPeaks(Lane least, Lane too_low) : wanted(least) {
    GA_UNROLL
    for (Lane& each : best) each = too_low;
  }

  // Most steps do not reach what is `wanted`, and stop at the first test.
  GA_INLINE void note(int step, const Lane (&row)[Columns]) {
    Lane highest = row[0];
    GA_UNROLL
    for (int c = 1; c < Columns; ++c) highest = max(highest, row[c]);
    if (!equal_mask(wanted = max(highest, wanted), highest)) return;
    const unsigned now = (step + 1) * (Lane::kSlots == 2 ? 0x10001 : 1);
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) {
      const Lane before = best[c];
      const unsigned stays = equal_mask(best[c] = max(before, row[c]), before);
      steps[c] = (steps[c] & stays) | (now & ~stays);
    }
  }

  GA_INLINE int step_of(int slot, int c) const { return steps[c] >> slot * kBits & ~0u >> (32 - kBits); }
};

// Sweeps one tile, with a strip in each slot of each thread. `found` gets this thread's best end.
template <class Lane, bool Local, bool Banded>
struct TileSweep {
  static constexpr int kSlots = Lane::kSlots, kLast = kSlots - 1, kColumns = kLaneColumns / kSlots;
  using Wide = typename Frame<Lane>::Wide;

  Tile<Wide, kSlots, Banded>& tile;
  const Frame<Lane> frame;
  End& found;
  Strip<Lane, kColumns> strip;
  Gap<Lane> deletion;

  // Unless it `finds_ends`, it notes none. A local one must score `least`.
  template <bool Trace>
  GA_INLINE void run(const typename Lane::Entry* matrix, MoveWords<Lane, kColumns>* moves, bool finds_ends,
                     Score least) {
    const auto& tables = tile.tables;
    const Rules& rules = tables.rules;
    Crossing<Lane>*const entering = shared_table<Crossing<Lane>>(), *const leaving = entering + tile.height;
    const LookUps<Lane, kColumns, kSlots == 2> scorer(
        rules,
        nearest_copy<Lane>(rules, matrix, reinterpret_cast<typename Lane::Entry*>(leaving + tile.height)),
        [&](int slot, int c) { return tables.target_letter(0, tables.j_at(0, tile.column_of(slot) + c)); });
    load(entering, scorer.stride);
    auto costs = rules.template costs<Lane, Lane::kPieces>(0, [](Score value) { return all<Lane>(value); });
    costs.zero = frame.nearest(0);
    const auto band = tables.band(tile.held_row(0), tile.column_of(0));

    // Letters travel as the places of their rows in the matrix.
    auto letter = [&](int i) { return tables.query_letter(0, i <= tile.m() ? i : 0) * scorer.stride; };
    unsigned letters[2] = {letter(tile.held_row(0)), letter(tile.held_row(kLast))};
    __syncwarp();
    auto take_step = [&](int step) {
      Crossing<Lane> edge = from_left_strips(letters);
      if (threadIdx.x == 0) edge = entering[step];
      letters[1] = letters[0], letters[0] = edge.letters[0];
      GA_UNROLL
      for (int p = 0; p < Lane::kPieces; ++p)
        deletion.piece[p] = shifted(edge.deletion.piece[p], deletion.piece[p]);
      const Lane left = shifted(edge.best, strip.best[kColumns - 1]);
      auto descend = [&](auto& notes) {
        strip.template descend<Local>(left, deletion, scorer.row_at(letters), costs, notes, band.fence(step));
      };
      if constexpr (Trace) {
        MoveWords<Lane, kColumns> notes{};
        descend(notes);
        *moves = notes, moves += kWarp;
      } else {
        NoMoves none;
        descend(none);
      }
      if (threadIdx.x == kWarp - 1)
        leaving[step].best = strip.best[kColumns - 1], leaving[step].deletion = deletion;
    };
    auto sweep = [&](auto after_step) {
      GA_ROLLED
      for (int step = 0; step < tile.height; step += kStepsInTurn) {
        GA_UNROLL
        for (int k = 0; k < kStepsInTurn; ++k) take_step(step + k), after_step(step + k);
      }
    };
    if (!finds_ends || !(Local || (rules.free_target_end && tile.first_row + tile.height >= tile.m()))) {
      sweep([](int) {});
    } else if constexpr (Local) {
      TimedPeaks<Lane, kColumns> peaks(frame.nearest(least), frame.nearest(least - 1));
      sweep([&](int step) { peaks.note(step, strip.best); });
      offer_peaks(peaks);
    } else {
      GA_ROLLED
      for (int step = 0; step < tile.height; ++step) {
        take_step(step);
        if (const unsigned slot = tile.held_row(0) + step + 1 - tile.m(); slot < kSlots) note_last_row(slot);
      }
    }
    __syncwarp();
    store(leaving, finds_ends && !Local && tile.first_column + kTileWidth == tables.columns);
  }

  GA_INLINE Crossing<Lane> from_left_strips(const unsigned (&letters)[2]) const {
    Crossing<Lane> edge{{from_left(strip.best[kColumns - 1].bits)}, {}, {from_left(letters[kLast])}};
    GA_UNROLL
    for (int p = 0; p < Lane::kPieces; ++p) edge.deletion.piece[p].bits = from_left(deletion.piece[p].bits);
    return edge;
  }

  // Gives each slot what the strip to its left holds: the left thread's last slot, or this one's first.
  GA_INLINE static Lane shifted(Lane left, Lane own) {
    if constexpr (kSlots == 2) return {__byte_perm(left.bits, own.bits, 0x5432)};
    else return left;
  }

  GA_INLINE Gap<Lane> packed(Gap<Wide> low, Gap<Wide> high) const {
    Gap<Lane> gap;
    GA_UNROLL
    for (int p = 0; p < Lane::kPieces; ++p) gap.piece[p] = frame.packed(low.piece[p], high.piece[p]);
    return gap;
  }

  GA_INLINE Gap<Wide> whole(Gap<Lane> both, int slot) const {
    Gap<Wide> gap;
    GA_UNROLL
    for (int p = 0; p < Lane::kPieces; ++p) gap.piece[p] = frame.whole(both.piece[p], slot);
    return gap;
  }

  GA_INLINE void load(Crossing<Lane>* entering, unsigned stride) {
    GA_ROLLED
    for (int step = threadIdx.x; step < tile.height; step += kWarp) {
      const Crossing<Wide> each = tile.entering(step);
      entering[step] = {frame.packed(each.best, each.best),
                        packed(each.deletion, each.deletion),
                        {each.letters[0] * stride}};
    }
    const auto &low = tile.fronts[0], &high = tile.fronts[kLast];
    strip.corner = frame.packed(low.strip.corner, high.strip.corner),
    deletion = packed(low.deletion, high.deletion);
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) {
      strip.best[c] = frame.packed(low.strip.best[c], high.strip.best[c]);
      strip.insertion[c] = packed(low.strip.insertion[c], high.strip.insertion[c]);
    }
  }

  GA_INLINE void store(const Crossing<Lane>* leaving, bool is_last_column) {
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) {
      auto& front = tile.fronts[slot];
      front.strip.corner = frame.whole(strip.corner, slot), front.deletion = whole(deletion, slot);
      GA_UNROLL
      for (int c = 0; c < kColumns; ++c)
        front.strip.best[c] = frame.whole(strip.best[c], slot),
        front.strip.insertion[c] = whole(strip.insertion[c], slot);
    }
    GA_ROLLED
    for (int step = threadIdx.x; step < tile.height; step += kWarp) {
      const Wide best = frame.whole(leaving[step].best, kLast);
      tile.border[step] = {best, whole(leaving[step].deletion, kLast), {}};
      const int i = tile.first_row + step + 2 - kSlots * kWarp;
      if (is_last_column && (i == tile.m() || tile.tables.rules.free_query_end))
        offer(best, i, tile.tables.columns - 1);
    }
  }

  // A row below the table may hide a column's own peak, but only by a score that a real cell has too.
  GA_INLINE void offer_peaks(const TimedPeaks<Lane, kColumns>& peaks) {
    GA_UNROLL
    for (int k = 0; k < kLaneColumns; ++k) {
      const int slot = k / kColumns, c = k % kColumns;
      if (const int step = peaks.step_of(slot, c))
        offer(frame.whole(peaks.best[c], slot), tile.held_row(slot) + step, tile.column_of(slot) + c);
    }
  }

  GA_INLINE void note_last_row(int slot) {
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c)
      offer(frame.whole(strip.best[c], slot), tile.m(), tile.column_of(slot) + c);
  }

  GA_INLINE void offer(Wide best, int i, int column) {
    const int j = tile.tables.j_at(0, column);
    if (i > 0 && i <= tile.m() && j > 0) found.offer(tile.tables.rules.untilted(best.bits, i, j), i, j);
  }
};

// Fills tile (a, b) of a box. With one box, every `side`-th row and column of edges may be kept as
// checkpoints. `ends` holds the best end so far in each column of tiles.
//
// Most of a local table scores only by chance, and a path starts there but soon leaves. So such a tile keeps
// its edges in place of its moves, and is marked as `postponed`. The host fills it again if a walk comes
// there.
template <class Lane, bool Local, bool Trace, bool Banded, class Wide, class Fronts, class Words>
GA_INLINE void fill_tile(const Rules* rules, const typename Lane::Entry* matrix, const Code* queries,
                         const Code* targets, const Box& box, int a, int b, Tiling tiling, Fronts* fronts,
                         Crossing<Wide>* borders, int side, Fronts* kept_rows, Crossing<Wide>* kept_columns,
                         Words* moves, bool* postponed, End* ends) {
  constexpr int kSlots = Lane::kSlots;
  const int height = tiling.height;
  Tile<Wide, kSlots, Banded> tile{{*rules, queries, targets, {box.pair}, box.pair.m, box.columns(), 0},
                                  height,
                                  tiling.first_row(box.top + a, box.left + b),
                                  (box.left + b) * kTileWidth,
                                  borders + (box.border + a) * height};
  auto save_fronts = [&](Fronts* place) {
    GA_UNROLL
    for (int slot = 0; slot < kSlots; ++slot) place[tile.strip_of(slot)] = tile.fronts[slot];
  };
  tile.resume(fronts += (box.fronts + b) * tiling.strips);
  auto save_border = [&](Crossing<Wide>* place) {
    for (int step = threadIdx.x; step < height; step += kWarp) place[step] = tile.entering(step);
  };
  if (!Trace && kept_rows) {
    if (a % side == 0) save_fronts(kept_rows + (Score(a / side) * box.across + b) * tiling.strips);
    if (b % side == 0) save_border(kept_columns + (Score(b / side) * box.down + a) * height);
  }

  End found, *const end = ends ? ends + box.ends + b : nullptr;
  Wide peak{};
  if (Banded ? tile.meets_band() : tile.may_reach(box.floor, peak)) {
    auto edge_reaches = [&](Score score) { return Banded || __ballot_sync(kWholeWarp, peak.bits >= score); };
    const Score place = Trace ? box.moves_of(a, b) : 0;
    const Score least =
        Local && end ? greater(greater(box.floor, end->score), rules->head_start + 1) : -kNoScore;
    // A local path gains at most one substitution in each column, so most tiles hold no end worth noting.
    const bool finds_ends = end && (!Local || edge_reaches(least - kTileWidth * rules->highest));
    const bool postpones = Local && Trace && kept_rows && !edge_reaches(kChanceRun * rules->highest);
    if (Local && Trace && threadIdx.x == 0) postponed[place] = postpones;
    TileSweep<Lane, Local, Banded> sweep{tile, {*rules, height, peak}, found};
    if (postpones) {
      save_fronts(kept_rows + place * tiling.strips), save_border(kept_columns + place * height);
      sweep.template run<false>(matrix, nullptr, finds_ends, least);
    } else {
      sweep.template run<Trace>(matrix, moves + place * height * kWarp + threadIdx.x, finds_ends, least);
    }
  } else {
    tile.skip();
  }
  save_fronts(fronts);

  const bool is_last = a == box.down - 1 && b == box.across - 1;
  if (!end || !(is_last || __ballot_sync(kWholeWarp, found.score != kNoScore))) return;
  found.offer(end->score, end->i, end->j);
  found = tile.tables.settle(0, found, {}, Group::of(kWarp));
  __syncwarp();
  if (threadIdx.x == 0) *end = found;
}

// Fills the anti-diagonals from `first` up to `stop`. Schedule explains the arguments that lead to a tile.
template <class Lane, int Columns, bool Local, bool Trace, bool Banded,
          class Wide = typename Frame<Lane>::Wide, class Fronts = Front<Wide, Columns / Lane::kSlots>>
__global__ void __launch_bounds__(kWarp)
    fill_tiles(const Rules* rules, const typename Lane::Entry* matrix, const Code* queries,
               const Code* targets, const Box* boxes, const Seat* seats, const Score* starts, int* progress,
               int height, int first, int stop, unsigned* counter, Fronts* fronts, Crossing<Wide>* borders,
               int side, Fronts* kept_rows, Crossing<Wide>* kept_columns,
               MoveWords<Lane, Columns / Lane::kSlots>* moves, bool* postponed, End* ends) {
  static_assert(Columns == kLaneColumns);
  const Tiling tiling{height, Lane::kSlots * kWarp};
  Schedule{boxes, seats, starts, progress, counter}.run(
      first, stop, tiling, [&](const Box& box, int a, int b) {
        fill_tile<Lane, Local, Trace, Banded>(rules, matrix, queries, targets, box, a, b, tiling, fronts,
                                              borders, side, kept_rows, kept_columns, moves, postponed, ends);
      });
}

}  // namespace gpualign
