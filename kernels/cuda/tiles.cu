// One long pair over the whole device. A warp fills a tile, and a launch an anti-diagonal of tiles.
//
// The row between tiles is the threads' strips, and the column between them a border. Both are
// updated in place, and every `side`-th is copied out as a checkpoint.
#include "../walk.h"
#include "scorers.h"

namespace gpualign {

// Adds to other notes the best local cell. Most rows do not reach it, and stop at the first test.
template <class Notes>
struct WithBestCell : Notes {
  End& end;
  int first_i, first_j;

  template <class Lane, int Columns>
  GA_INLINE void note(int row, const Strip<Lane, Columns>& strip, const typename Notes::Moves& moves) {
    Notes::note(row, strip, moves);
    Lane highest = strip.best[0];
    GA_UNROLL
    for (int c = 1; c < Columns; ++c) highest = max(highest, strip.best[c]);
    if (highest.bits < greater(end.score, 1LL)) return;
    int first = Columns - 1;
    GA_UNROLL
    for (int c = Columns - 2; c >= 0; --c) first = strip.best[c].bits == highest.bits ? c : first;
    end.offer(highest.bits, first_i + row, first_j + first);
  }
};

// The box is `down` by `across` tiles, from tile (`top`, `left`) of the table. `strips`, `border`
// and what is written start at the box. `ends` holds the best end in each column of tiles.
template <class Lane, int Columns, bool Local, bool Trace, bool Banded>
__global__ void __launch_bounds__(kWarp)
    fill_tiles(const Rules* rules, const int* matrix, const Code* queries, const Code* targets,
               const Seat* pair, int height, int top, int left, int down, int across, int diagonal,
               Strip<Lane, Columns>* strips, Crossing<Lane>* border, int side,
               Strip<Lane, Columns>* kept_rows, Crossing<Lane>* kept_columns, MoveWords<Lane, Columns>* moves,
               End* ends) {
  constexpr int kWidth = kWarp * Columns;
  const Group group = Group::of(kWarp);
  const int a = greater(diagonal - across + 1, 0) + blockIdx.x, b = diagonal - a;
  const Tables<Lane, Columns, Banded> tables{
      *rules, queries, targets, {*pair}, pair->m, (pair->n + kWidth - 1) / kWidth * kWidth, 0};
  const int first_row = (top + a) * height, rows = lesser(height, tables.rows - first_row);
  const int tile_column = (left + b) * kWidth, first_column = tile_column + group.rank * Columns;

  strips += b * kWarp + group.rank;
  border += Score(a) * height;
  Strip<Lane, Columns> strip = top + a == 0 ? tables.start_strip(first_column) : *strips;
  if (left + b == 0) tables.start_border(border, first_row, rows, group);
  if (kept_rows && a % side == 0) kept_rows[(Score(a / side) * across + b) * kWarp + group.rank] = strip;
  if (kept_columns && b % side == 0) {
    for (int row = group.rank; row < rows; row += kWarp)
      kept_columns[(Score(b / side) * down + a) * height + row] = border[row];
  }

  End found[1] = {ends && a > 0 ? ends[b] : End{}};
  if (Banded && (first_row + rows < tables.centre(tile_column) - rules->band ||
                 first_row >= tables.centre(tile_column + kWidth - 1) + rules->band)) {
    const Lane outside = all<Lane>(Lane::kMinusInfinity);
    __syncwarp();
    strip.corner = group.rank == 0 ? border[rows - 1].best : outside;
    __syncwarp();
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) strip.best[c] = strip.insertion[c].piece[0] = outside;
    for (int row = group.rank; row < rows; row += kWarp)
      border[row].best = border[row].deletion.piece[0] = outside;
    __syncwarp();
  } else {
    const LookUps<Lane, Columns> scorer(tables, matrix, first_column);
    auto run = [&](auto notes) {
      const auto band = tables.band(first_row, first_column);
      WithBestCell<decltype(notes)> located{notes, found[0], first_row + 1, tables.j_at(0, first_column)};
      if constexpr (Local) sweep<true>(strip, border, rows, group, tables.costs(), scorer, band, located);
      else sweep<false>(strip, border, rows, group, tables.costs(), scorer, band, notes);
    };
    const Score tile = Score(b) * down + a;
    if constexpr (Trace)
      run(KeepMoves<Lane, Columns>(moves + tile * (height + kWarp - 1) * kWarp + group.rank, group));
    else run(NoNotes{});
  }
  *strips = strip;

  if (!ends) return;
  if (!Local && a == down - 1 && rules->free_target_end) tables.offer_row(strip.best, first_column, found);
  if (!Local && b == across - 1) tables.offer_column(border, first_row, rows, group, found);
  const End end = tables.settle(0, found[0], {}, group);
  if (group.rank == 0) ends[b] = end;
}

template <class Lane, int Columns>
struct BoxMoves {
  const MoveWords<Lane, Columns>* moves;
  int first_i, first_j, height, down;

  GA_INLINE bool has(Move move, int i, int j) const {
    const unsigned row = i - first_i, column = j - first_j, rank = column / Columns % kWarp;
    const Score tile = Score(column / (Columns * kWarp)) * down + row / height;
    return moves[(tile * (height + kWarp - 1) + row % height + rank) * kWarp + rank].has(move,
                                                                                         column % Columns, 0);
  }
};

// WALKER in Python. The host sets `at`, and reads how far the walk has come.
struct Walker {
  End at;
  int started, finished;
  Path path;
  Walk walk;
};
static_assert(sizeof(Walker) == 112 && sizeof(End) == 16);

// One thread walks out of the box whose first cell is (`first_i`, `first_j`). Int32 stands for Int64 too.
template <class Lane, int Columns>
__global__ void walk_tiles(const Rules* rules, const int* matrix, const Code* queries, const Code* targets,
                           const Seat* pair, const MoveWords<Lane, Columns>* moves, int first_i, int first_j,
                           int height, int down, Walker* walker, char* text) {
  char* text_end = text + cigar_room(pair->m, pair->n);
  Walk walk = walker->started ? walker->walk : Walk::from(walker->at);
  walk.follow<Lane::kPieces>(*rules, matrix, queries + pair->query, targets + pair->target,
                             BoxMoves<Lane, Columns>{moves, first_i, first_j, height, down},
                             greater(first_i - 1, 0), greater(first_j - 1, 0), text_end);
  walker->started = 1;
  walker->finished = !walk.inside(*rules, 0, 0);
  walker->at.i = walk.i, walker->at.j = walk.j;
  if (walker->finished) walker->path = walk.finish(*rules, text_end);
  walker->walk = walk;
}

}  // namespace gpualign
