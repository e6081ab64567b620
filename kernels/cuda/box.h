// How a long pair's table is cut into tiles, and where a box of those keeps its data.
//
// A warp sweeps a tile as a wave, with each strip of columns one row behind the one to its left. Tiles are
// sheared to that wave: a tile is so many steps high, and the next one down takes up the wave where it
// stopped. No step is then spent on entering or leaving a tile. Each column of tiles lies `shear` rows higher
// than the one before it, so that a tile's step s reads the row that its left neighbour's step s wrote.
#pragma once

#include "table.h"

namespace gpualign {

constexpr int kLaneColumns = 8, kTileWidth = kWarp * kLaneColumns;

struct Tiling {
  int height, strips;  // A thread has a strip in each slot.

  GA_INLINE int shear() const { return strips - 1; }
  // Returns the row, from 0, of the first strip's first step in tile (a, b).
  GA_INLINE int first_row(int a, int b) const { return a * height - b * shear(); }
};

// BOX in Python: `down` by `across` tiles, from tile (`top`, `left`) of a pair's table.
struct Box {
  Slot pair;
  Score floor;                        // a score that the pair is known to reach, or kNoScore
  Score fronts, border, moves, ends;  // its places in those buffers, in tiles
  int top, left, down, across;
  int span, unused;  // the tiles of a column that can reach the floor lie within so many

  GA_INLINE Score moves_of(int a, int b) const { return moves + Score(b) * span + a % span; }

  // Finds the k-th tile of an anti-diagonal of the box that has any of the table's rows.
  GA_INLINE bool locate(int diagonal, int k, Tiling tiling, int& a, int& b) const {
    const Score excess = Score(top + left + diagonal) * tiling.height - (pair.m - 1) - tiling.shear();
    const int period = tiling.height + tiling.shear();
    b = greater(int((greater(excess, 0LL) + period - 1) / period) - left, greater(diagonal - down + 1, 0)) +
        k;
    a = diagonal - b;
    return b < across && has(a, b, tiling);
  }

  // Says whether a tile that lies no further down or across than the box has any of the table's rows.
  GA_INLINE bool has(int a, int b, Tiling tiling) const {
    const int row = tiling.first_row(top + a, left + b);
    return a >= 0 && b >= 0 && row + tiling.height > 0 && row - tiling.shear() < pair.m;
  }

  // The columns are padded on the left to whole tiles.
  GA_INLINE int columns() const { return (pair.n + kTileWidth - 1) / kTileWidth * kTileWidth; }
};
static_assert(sizeof(Box) == 96);

}  // namespace gpualign
