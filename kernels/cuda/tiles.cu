// Long pairs over the whole device. A warp fills a tile in each slot, and a launch one anti-diagonal
// of tiles in every box.
#include "../walk.h"
#include "scorers.h"
#include "tile.h"

namespace gpualign {

// Adds to other notes the best local cell. Most rows do not reach it, and stop at the first test.
template <class Notes>
struct WithBestCell : Notes {
  End& end;
  Score at_start;  // which no cell of the padding passes
  int first_i, first_j;

  template <class Lane, int Columns>
  GA_INLINE void note(int row, const Strip<Lane, Columns>& strip, const typename Notes::Moves& moves) {
    Notes::note(row, strip, moves);
    Lane highest = strip.best[0];
    GA_UNROLL
    for (int c = 1; c < Columns; ++c) highest = max(highest, strip.best[c]);
    if (highest.bits < greater(end.score, at_start + 1)) return;
    int first = Columns - 1;
    GA_UNROLL
    for (int c = Columns - 2; c >= 0; --c) first = strip.best[c].bits == highest.bits ? c : first;
    end.offer(highest.bits, first_i + row, first_j + first);
  }
};

// Writes each slot's moves as whole lanes would, to its own tile.
template <class Lane, int Columns>
struct KeepMovesApart {
  using Moves = MoveWords<Lane, Columns>;
  MoveWords<Int32, Columns>* mine[2];
  bool keeps[2];

  GA_INLINE void note(int, const Strip<Lane, Columns>&, const Moves& moves) {
    static_assert(Moves::kWords == 2);
    GA_UNROLL
    for (int slot = 0; slot < 2; ++slot) {
      if (keeps[slot]) *mine[slot] = {__byte_perm(moves.words[0], moves.words[1], slot ? 0x7632 : 0x5410)};
      mine[slot] += kWarp;
    }
  }
};

// Two tiles in packed lanes, each relative to the peak of its edge. In the tilted table a step back
// loses at most one substitution, and two gaps lead anywhere ahead. So no true score of a tile is
// `depth` below that peak, and a lower one may be raised to there: it stays a lower bound.
template <class Lane, int Columns, bool Trace, class Tables>
GA_INLINE void fill_packed(const Tables& tables, const typename Lane::Entry* matrix, int height,
                           Tile<Int32, Columns> (&tiles)[2], MoveWords<Int32, Columns>* (&moves)[2]) {
  const Rules& rules = tables.rules;
  const Group group = Group::of(kWarp);
  const int lowest = int(Lane::range(rules).zero);
  const int depth = int(greater(height, kWarp * Columns) * rules.tilted(rules.highest) + 4 * rules.gap_open);
  const int shifts[2] = {lowest + depth - warp_max(tiles[0].peak.bits),
                         lowest + depth - warp_max(tiles[1].peak.bits)};
  auto packed = [&](Int32 low, Int32 high) {
    return Lane::of(greater(low.bits + shifts[0], lowest), greater(high.bits + shifts[1], lowest));
  };
  auto whole = [&](Lane both, int slot) { return Int32{int(both.at(slot)) - shifts[slot]}; };

  auto* border = shared_table<Crossing<Lane>>();
  GA_ROLLED
  for (int row = group.rank; row < height; row += kWarp) {
    const Crossing<Int32> low = tiles[0].border[row], high = tiles[1].border[row];
    border[row] = {packed(low.best, high.best),
                   {packed(low.deletion.piece[0], high.deletion.piece[0])},
                   {low.letters[0], high.letters[0]}};
  }
  Strip<Lane, Columns> strip;
  strip.corner = packed(tiles[0].strip.corner, tiles[1].strip.corner);
  GA_UNROLL
  for (int c = 0; c < Columns; ++c) {
    strip.best[c] = packed(tiles[0].strip.best[c], tiles[1].strip.best[c]);
    strip.insertion[c] = {packed(tiles[0].strip.insertion[c].piece[0], tiles[1].strip.insertion[c].piece[0])};
  }

  auto* copy = reinterpret_cast<typename Lane::Entry*>(border + height + kWarp + 1);
  const LookUps<Lane, Columns> scorer(rules, nearest_copy<Lane>(rules, matrix, copy), [&](int slot, int c) {
    return tables.target_letter(0, tables.j_at(0, tiles[slot].first_column + c));
  });
  const auto costs = rules.costs<Lane, 1>(lowest, [](Score value) { return all<Lane>(value); });
  auto run = [&](auto notes) { sweep<false>(strip, border, height, group, costs, scorer, NoBand{}, notes); };
  if constexpr (Trace) {
    run(KeepMovesApart<Lane, Columns>{{moves[0] + group.rank * kWarp, moves[1] + group.rank * kWarp},
                                      {tiles[0].is_alive, tiles[1].is_alive}});
  } else {
    run(NoNotes{});
  }

  GA_UNROLL
  for (int slot = 0; slot < 2; ++slot) {
    Tile<Int32, Columns>& tile = tiles[slot];
    if (!tile.is_alive) continue;
    tile.strip.corner = whole(strip.corner, slot);
    GA_UNROLL
    for (int c = 0; c < Columns; ++c)
      tile.strip.best[c] = whole(strip.best[c], slot),
      tile.strip.insertion[c] = {whole(strip.insertion[c].piece[0], slot)};
    GA_ROLLED
    for (int row = group.rank; row < height; row += kWarp) {
      tile.border[row].best = whole(border[row].best, slot);
      tile.border[row].deletion = {whole(border[row].deletion.piece[0], slot)};
    }
  }
}

template <class Lane, bool = Lane::kSlots == 2>
struct Unpacked {
  using Type = Lane;
};
template <class Lane>
struct Unpacked<Lane, true> {
  using Type = Int32;
};

// Each box has `blocks_per_box` thread blocks. With one box, every `side`-th row and column of edges may be
// kept as checkpoints. `ends` holds the best end in each column of tiles.
template <class Lane, int Columns, bool Local, bool Trace, bool Banded,
          class Wide = typename Unpacked<Lane>::Type>
__global__ void __launch_bounds__(kWarp)
    fill_tiles(const Rules* rules, const typename Lane::Entry* matrix, const Code* queries,
               const Code* targets, const Box* boxes, int blocks_per_box, int height, int diagonal,
               Strip<Wide, Columns>* strips, Crossing<Wide>* borders, int side,
               Strip<Wide, Columns>* kept_rows, Crossing<Wide>* kept_columns, MoveWords<Wide, Columns>* moves,
               End* ends) {
  constexpr int kSlots = Lane::kSlots, kWidth = kWarp * Columns;
  const Group group = Group::of(kWarp);
  const Box box = boxes[blockIdx.x / blocks_per_box];
  const int first = greater(diagonal - box.across + 1, 0) + blockIdx.x % blocks_per_box * kSlots;
  const int count = lesser(diagonal + 1, box.down) - first;
  if (count <= 0) return;
  const auto tables = padded_to_tiles<Wide, Columns, Banded>(*rules, queries, targets, box.pair, height);
  strips += box.strips * kWarp + group.rank;

  Tile<Wide, Columns> tiles[kSlots];
  MoveWords<Wide, Columns>* mine[kSlots];
  GA_UNROLL
  for (int slot = 0; slot < kSlots; ++slot) {
    auto& tile = tiles[slot];
    if (slot >= count) {
      tile = tiles[0], tile.is_alive = false, mine[slot] = nullptr;
      continue;
    }
    const int a = tile.a = first + slot, b = tile.b = diagonal - a;
    tile.first_row = (box.top + a) * height,
    tile.first_column = (box.left + b) * kWidth + group.rank * Columns;
    tile.border = borders + (box.border + a) * height;
    tile.strip = box.top + a == 0 ? tables.start_strip(tile.first_column) : strips[b * kWarp];
    if (box.left + b == 0) tables.start_border(tile.border, tile.first_row, height, group);
    __syncwarp();
    if (kept_rows && a % side == 0)
      kept_rows[(Score(a / side) * box.across + b) * kWarp + group.rank] = tile.strip;
    if (kept_columns && b % side == 0) {
      for (int row = group.rank; row < height; row += kWarp)
        kept_columns[(Score(b / side) * box.down + a) * height + row] = tile.border[row];
    }
    if constexpr (Banded) {
      const int above = tables.i_at(0, tile.first_row) - 1, left = (box.left + b) * kWidth;
      tile.is_alive = above + height >= tables.centre(left) - rules->band &&
                      above < tables.centre(left + kWidth - 1) + rules->band;
    } else if constexpr (Local || Lane::kPieces > 1) {
      tile.is_alive = true;
    } else {
      tile.judge(tables, height, box.floor);
    }
    if (Trace) mine[slot] = moves + box.moves_of(a, b) * (height + kWarp - 1) * kWarp + group.rank;
  }

  End found[1];
  if constexpr (kSlots == 2) {
    if (tiles[0].is_alive || tiles[1].is_alive)
      fill_packed<Lane, Columns, Trace>(tables, matrix, height, tiles, mine);
  } else if (auto& tile = tiles[0]; tile.is_alive) {
    const LookUps<Lane, Columns> scorer(tables, matrix, tile.first_column);
    auto run = [&](auto notes) {
      const auto band = tables.band(tile.first_row, tile.first_column);
      WithBestCell<decltype(notes)> located{notes, found[0], rules->head_start,
                                            tables.i_at(0, tile.first_row),
                                            tables.j_at(0, tile.first_column)};
      if constexpr (Local)
        sweep<true>(tile.strip, tile.border, height, group, tables.costs(), scorer, band, located);
      else sweep<false>(tile.strip, tile.border, height, group, tables.costs(), scorer, band, notes);
    };
    if constexpr (Trace) run(KeepMoves<Lane, Columns>(mine[0], group));
    else run(NoNotes{});
  }

  GA_UNROLL
  for (int slot = 0; slot < kSlots; ++slot) {
    auto& tile = tiles[slot];
    if (slot >= count) continue;
    if (!tile.is_alive) tile.skip(height);
    strips[tile.b * kWarp] = tile.strip;
    __syncwarp();

    const bool is_lowest = tile.a == box.down - 1, is_last = tile.b == box.across - 1;
    if (!ends || !(Local || is_lowest || is_last)) continue;
    End* const end = ends + box.ends + tile.b;
    if (!Local) found[0] = {};
    if ((Local || is_last) && tile.a > 0) found[0].offer(end->score, end->i, end->j);
    if (!Local && is_lowest && rules->free_target_end)
      tables.offer_row(tile.strip.best, tile.first_column, found);
    if (!Local && is_last) tables.offer_column(tile.border, tile.first_row, height, group, found);
    const End best = tables.settle(0, found[0], {}, group);
    __syncwarp();
    if (group.rank == 0) *end = best;
  }
}

template <class Lane, int Columns>
struct TileMoves {
  const MoveWords<Lane, Columns>* moves;  // of one tile

  GA_INLINE bool has(Move move, int i, int j) const {
    const unsigned column = j - 1, rank = column / Columns;
    return moves[(i - 1 + rank) * kWarp + rank].has(move, column % Columns, 0);
  }
};

// WALKER in Python. The host sets `at` and `text`, and reads how far the walk has come.
struct Walker {
  End at;
  Score text;  // where its CIGAR ends
  int started, finished;
  Path path;
  Walk walk;
};
static_assert(sizeof(Walker) == 120 && sizeof(End) == 16 && sizeof(Box) == 96);

// One thread walks out of each box; with no `moves`, it only finishes a path that has no cell.
// Int32 stands for Int64 too.
template <class Lane, int Columns>
__global__ void walk_tiles(const Rules* rules, const int* matrix, const Code* queries, const Code* targets,
                           const Box* boxes, int height, const MoveWords<Lane, Columns>* moves,
                           Walker* walkers, char* text) {
  constexpr int kWidth = kWarp * Columns;
  const Box box = boxes[blockIdx.x];
  Walker* const walker = walkers + blockIdx.x;
  if (walker->finished) return;
  const auto tables = padded_to_tiles<Lane, Columns, false>(*rules, queries, targets, box.pair, height);
  const Rules copy = *rules;  // which the characters that the walk writes cannot change
  char* const text_end = text + walker->text;
  Walk walk = walker->started ? walker->walk : Walk::from(walker->at);
  while (moves && walk.inside(copy, 0, 0)) {
    const int a = (walk.i - tables.i_at(0, 0)) / height, b = (walk.j - tables.j_at(0, 0)) / kWidth;
    if (a < box.top || b < box.left) break;
    // The walk counts from the tile's corner while it is there.
    const int above = tables.i_at(0, a * height) - 1, left = tables.j_at(0, b * kWidth) - 1;
    const TileMoves<Lane, Columns> bits{moves + box.moves_of(a - box.top, b - box.left) *
                                                    (height + kWarp - 1) * kWarp};
    walk.i -= above, walk.j -= left;
    walk.follow<Lane::kPieces>(copy, matrix, queries + box.pair.query + above,
                               targets + box.pair.target + left, bits, greater(-above, 0), greater(-left, 0),
                               text_end);
    walk.i += above, walk.j += left;
  }
  walker->started = 1;
  walker->finished = !walk.inside(copy, 0, 0);
  walker->at.i = walk.i, walker->at.j = walk.j;
  if (walker->finished) walker->path = walk.finish(copy, text_end);
  walker->walk = walk;
}

}  // namespace gpualign
