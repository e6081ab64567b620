// The cell update, once, for every lane type on both the CPU and the GPU.
//
// Rows i run along the query and columns j along the target:
//
//   H[i][j]   = max(H[i-1][j-1] + s(i, j), I[i][j], D[i][j])     and 0, if local
//   I[i+1][j] = max(H[i][j] - open, I[i][j] - extend)
//   D[i][j+1] = max(H[i][j] - open, D[i][j] - extend)
//
// Outside local mode the tables are tilted: cell (i, j) holds its score plus (i + j) * extend.
// Extending a gap is then free, which saves two of eight operations and changes no comparison.
//
// A two-piece cost is the lesser of two affine ones, and has an I and a D for each. Piece 0 is the
// one for long gaps, and sets the tilt.
//
// NVRTC has no standard library, so the headers in this folder include none.
#pragma once

#ifdef __CUDACC__
#define GA_INLINE __device__ __forceinline__
#define GA_UNROLL _Pragma("unroll")
#else
#define GA_INLINE inline __attribute__((always_inline))
#define GA_UNROLL _Pragma("GCC unroll 32")
#endif

namespace gpualign {

// A lane type supplies add and max. It overloads these four if it has a quicker way.
template <class Lane>
GA_INLINE Lane add_max(Lane a, Lane b, Lane c) {
  return max(add(a, b), c);
}

template <class Lane>
GA_INLINE Lane max3(Lane a, Lane b, Lane c) {
  return max(max(a, b), c);
}

template <class Lane>
GA_INLINE Lane add_floor(Lane a, Lane b, Lane zero) {
  return add_max(a, b, zero);
}

template <class Lane>
GA_INLINE Lane open_gap(Lane best, Lane open) {
  return add(best, open);
}

// I or D in one cell.
template <class Lane, int Pieces = Lane::kPieces>
struct Gap {
  Lane piece[Pieces];
};

// `open` and `extend` are negative, to be added. `zero` is how the lane writes a score of 0.
template <class Lane, int Pieces = Lane::kPieces>
struct Costs {
  Lane open[Pieces], extend[Pieces], zero;

  GA_INLINE Gap<Lane, Pieces> opened(Lane best) const {
    Gap<Lane, Pieces> gap;
    GA_UNROLL
    for (int p = 0; p < Pieces; ++p) gap.piece[p] = open_gap(best, open[p]);
    return gap;
  }
};

// The facts about a cell that the walk back needs, four for each piece.
enum Move {
  kFromDiagonal,    // H[i][j] is reached by pairing the two letters
  kFromInsertion,   // H[i][j] equals I[i][j]
  kOpensInsertion,  // I[i+1][j] is reached by opening a gap here
  kOpensDeletion,   // D[i][j+1] is reached by opening a gap here
  kFromShortDeletion,
  kFromShortInsertion,
  kOpensShortInsertion,
  kOpensShortDeletion
};
constexpr int kMoves = 4;

struct NoMoves {
  template <class Lane>
  GA_INLINE void note_equal(int, Move, Lane, Lane) {}
};

// An explicit band puts minus infinity in the cells outside it. No gap can leave and re-enter a
// band, so I and D need no fence.
struct NoFence {
  template <class Lane>
  GA_INLINE Lane operator()(int, Lane best) const {
    return best;
  }
};

template <bool Local, class Lane>
GA_INLINE Lane pair_up(Lane diagonal, Lane substitution, Lane zero) {
  return Local ? add_floor(diagonal, substitution, zero) : add(diagonal, substitution);
}

// Returns H[i][j], and steps `insertion` down a row and `deletion` right a column.
template <bool Local, class Lane, int Pieces, class Moves, class Fence>
GA_INLINE Lane advance(Lane paired, Gap<Lane, Pieces>& insertions, Gap<Lane, Pieces>& deletions,
                       const Costs<Lane, Pieces>& costs, Moves& moves, const Fence& fence, int column) {
  Lane best = paired;
  GA_UNROLL
  for (int p = Pieces - 1; p >= 0; --p) best = max3(best, insertions.piece[p], deletions.piece[p]);
  best = fence(column, best);

  GA_UNROLL
  for (int p = 0; p < Pieces; ++p) {
    Lane &insertion = insertions.piece[p], &deletion = deletions.piece[p];
    moves.note_equal(column, p ? kFromShortDeletion : kFromDiagonal, best, p ? deletion : paired);
    moves.note_equal(column, p ? kFromShortInsertion : kFromInsertion, best, insertion);

    const Lane open = costs.open[p], extend = costs.extend[p], opened = open_gap(best, open);
    const bool extends_freely = !Local && p == 0;
    insertion = extends_freely ? add_max(best, open, insertion) : add_max(insertion, extend, opened);
    deletion = extends_freely ? add_max(best, open, deletion) : add_max(deletion, extend, opened);
    moves.note_equal(column, p ? kOpensShortInsertion : kOpensInsertion, insertion, opened);
    moves.note_equal(column, p ? kOpensShortDeletion : kOpensDeletion, deletion, opened);
  }
  return best;
}

// Adjacent columns of the table, held in registers while a kernel runs down the rows.
template <class Lane, int Columns, int Pieces = Lane::kPieces>
struct Strip {
  Lane best[Columns];                    // H in the last row done
  Gap<Lane, Pieces> insertion[Columns];  // I in the next row
  Lane corner;                           // H in the last row done, one column left of the strip

  // One row. `left` is H beside the strip; `deletion` enters at the left and leaves at the right.
  template <bool Local, class Scores, class Moves, class Fence = NoFence>
  GA_INLINE void descend(Lane left, Gap<Lane, Pieces>& deletion, const Scores& scores,
                         const Costs<Lane, Pieces>& costs, Moves& moves, const Fence& fence = Fence{}) {
    Lane next = pair_up<Local>(corner, scores[0], costs.zero);
    corner = left;
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) {
      // The next column takes its diagonal before this one overwrites it, which saves a copy.
      const Lane paired = next;
      if (c + 1 < Columns) next = pair_up<Local>(best[c], scores[c + 1], costs.zero);
      best[c] = advance<Local>(paired, insertion[c], deletion, costs, moves, fence, c);
    }
  }
};

}  // namespace gpualign
