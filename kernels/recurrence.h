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

// A lane type supplies add and max. It overloads these three if it has one instruction for them.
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

// `open` and `extend` are negative, to be added. `zero` is how the lane writes a score of 0.
template <class Lane>
struct Costs {
  Lane open, extend, zero;
};

// The four facts about a cell that the walk back needs.
enum Move {
  kFromDiagonal,    // H[i][j] is reached by pairing the two letters
  kFromInsertion,   // H[i][j] equals I[i][j]
  kOpensInsertion,  // I[i+1][j] is reached by opening a gap here
  kOpensDeletion,   // D[i][j+1] is reached by opening a gap here
  kMoves
};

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
GA_INLINE Lane pair_up(Lane diagonal, Lane substitution, const Costs<Lane>& costs) {
  return Local ? add_floor(diagonal, substitution, costs.zero) : add(diagonal, substitution);
}

// Returns H[i][j], and steps `insertion` down a row and `deletion` right a column.
template <bool Local, class Lane, class Moves, class Fence>
GA_INLINE Lane advance(Lane paired, Lane& insertion, Lane& deletion, const Costs<Lane>& costs, Moves& moves,
                       const Fence& fence, int column) {
  Lane best = fence(column, max3(paired, insertion, deletion));
  moves.note_equal(column, kFromDiagonal, best, paired);
  moves.note_equal(column, kFromInsertion, best, insertion);

  Lane opened = add(best, costs.open);
  insertion = Local ? add_max(insertion, costs.extend, opened) : add_max(best, costs.open, insertion);
  deletion = Local ? add_max(deletion, costs.extend, opened) : add_max(best, costs.open, deletion);
  moves.note_equal(column, kOpensInsertion, insertion, opened);
  moves.note_equal(column, kOpensDeletion, deletion, opened);
  return best;
}

// Adjacent columns of the table, held in registers while a kernel runs down the rows.
template <class Lane, int Columns>
struct Strip {
  Lane best[Columns];       // H in the last row done
  Lane insertion[Columns];  // I in the next row
  Lane corner;              // H in the last row done, one column left of the strip

  // One row. `left` is H beside the strip; `deletion` enters at the left and leaves at the right.
  template <bool Local, class Scores, class Moves, class Fence = NoFence>
  GA_INLINE void descend(Lane left, Lane& deletion, const Scores& scores, const Costs<Lane>& costs,
                         Moves& moves, const Fence& fence = Fence{}) {
    Lane next = pair_up<Local>(corner, scores[0], costs);
    corner = left;
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) {
      // The next column takes its diagonal before this one overwrites it, which saves a copy.
      const Lane paired = next;
      if (c + 1 < Columns) next = pair_up<Local>(best[c], scores[c + 1], costs);
      best[c] = advance<Local>(paired, insertion[c], deletion, costs, moves, fence, c);
    }
  }
};

}  // namespace gpualign
