// One tile of a long pair: its edge, and whether an optimal path can enter it.
//
// The row between tiles is the threads' strips, and the column between them a border. Both are in
// whole lanes, and updated in place.
#pragma once

#include "table.h"

namespace gpualign {

// BOX in Python: `down` by `across` tiles, from tile (`top`, `left`) of a pair's table.
struct Box {
  Slot pair;
  Score floor;                        // a score that the pair is known to reach, or kNoScore
  Score strips, border, moves, ends;  // its places in those buffers, in tiles
  int top, left, down, across;
  int span, unused;  // the tiles of a column that can reach the floor lie within so many

  GA_INLINE Score moves_of(int a, int b) const { return moves + Score(b) * span + a % span; }
};

template <class Lane, int Columns, bool Banded>
GA_INLINE Tables<Lane, Columns, Banded> padded_to_tiles(const Rules& rules, const Code* queries,
                                                        const Code* targets, Slot pair, int height) {
  constexpr int kWidth = kWarp * Columns;
  return {rules,
          queries,
          targets,
          {pair},
          (pair.m + height - 1) / height * height,
          (pair.n + kWidth - 1) / kWidth * kWidth,
          0};
}

template <class Lane, int Columns>
struct Tile {
  int a, b;                     // down and across, within the box
  int first_row, first_column;  // of this thread, in the padded table
  Strip<Lane, Columns> strip;
  Crossing<Lane>* border;
  Lane peak;  // of the edge
  bool is_alive;

  // A cell on an optimal path has its exact score, by induction along the path, and with all that
  // is left to gain it reaches the floor. So no such path enters a tile whose edge falls short. The
  // tile then hands on minus infinity, which only lowers cells that are on no such path.
  template <class Tables>
  GA_INLINE void judge(const Tables& tables, int height, Score floor) {
    const Rules& rules = tables.rules;
    const Slot& pair = tables.slots[0];
    // What is left to gain never grows along a row or down a column.
    auto reaches = [&](Lane best, int row, int column) {
      const int rows = pair.m - greater(tables.i_at(0, row), 0),
                columns = pair.n - greater(tables.j_at(0, column), 0);
      const int overhang = greater((rows - columns) * int(rules.free_query_end),
                                   (columns - rows) * int(rules.free_target_end));
      const Score gain = lesser(rows, columns) * rules.tilted(rules.highest) + overhang * rules.tilt();
      return rules.untilted(best.bits + gain, pair.m, pair.n) >= floor;
    };
    const int rank = threadIdx.x, tile_column = first_column - rank * Columns;
    Lane top = strip.corner, side = all<Lane>(Lane::kMinusInfinity);
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) top = max(top, strip.best[c]);
    const int each = (height + kWarp - 1) / kWarp;
    GA_ROLLED
    for (int row = rank * each; row < lesser(rank * each + each, height); ++row)
      side = max(side, border[row].best);
    peak = max(top, side);
    is_alive = __ballot_sync(kWholeWarp, reaches(top, first_row - 1, first_column - 1) ||
                                             reaches(side, first_row + rank * each, tile_column - 1));
  }

  GA_INLINE void skip(int height) {
    const Lane outside = all<Lane>(Lane::kMinusInfinity);
    strip.corner = threadIdx.x == 0 ? border[height - 1].best : outside;
    __syncwarp();
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) strip.best[c] = strip.insertion[c].piece[0] = outside;
    GA_ROLLED
    for (int row = threadIdx.x; row < height; row += kWarp)
      border[row].best = border[row].deletion.piece[0] = outside;
  }
};

}  // namespace gpualign
