// The walk back from the end cell, which applies the tie rule and writes the CIGAR.
#pragma once

#include "rules.h"

namespace gpualign {

// One row of Traces.paths in Python.
struct Path {
  int query_start, query_end, target_start, target_end, matches, mismatches, gap_opens, cigar_size;
};

// A run of k columns takes at most 2k characters, and a path has at most m + n columns.
GA_INLINE Score cigar_room(Score m, Score n) { return 2 * (m + n); }

// Outside local mode. If the diagonal into the end cell earns the score, every cell on it ties
// with a pairing, which the walk back prefers. So that is the path, and it needs no moves.
GA_INLINE bool is_diagonal(const Rules& rules, const int* matrix, const Code* query, const Code* target,
                           End end) {
  const int steps = lesser(end.i, end.j), i = end.i - steps, j = end.j - steps, letters = int(rules.letters);
  Score score = rules.untilted(i ? rules.left(i) : rules.top(j), i, j);
  for (int k = 0; k < steps; ++k) score += matrix[query[i + k] * letters + target[j + k]];
  return score == end.score;
}

GA_INLINE void write_at(char* text_end, int place, char character) { text_end[place] = character; }

// A walk can stop at the edge of one box of the table and go on in the next.
struct Walk {
  int i, j;
  Score score;  // of the path up to here; kept in local mode, which stops at 0
  Path path;
  int run;         // columns in the run not yet written
  char operation;  // of that run
  char gap;        // 'I' or 'D' if the last step was along a gap that may go on, else 0
  bool is_short;   // whether that gap is priced by the second piece

  GA_INLINE static Walk from(End end) {
    return {end.i, end.j, end.score, {0, end.i, 0, end.j, 0, 0, 0, 0}, 0, 0, 0, false};
  }

  GA_INLINE bool inside(const Rules& rules, int top, int left) const {
    return i > top && j > left && !(rules.local && score == 0 && !gap);
  }

  // Walks while below row `top` and right of column `left`. `moves.has(move, i, j)` reads the
  // fill's bits. The CIGAR grows leftwards from `text_end`. A `profile` has the query's own scores.
  template <int Pieces, class Moves>
  GA_INLINE void follow(const Rules& rules, const int* matrix, const Code* query, const Code* target,
                        const Moves& moves, int top, int left, char* text_end, const int* profile) {
    while (inside(rules, top, left)) {
      if (end_gap<Pieces>(rules, moves)) continue;
      if (!gap && moves.has(kFromDiagonal, i, j)) {
        Code a = query[--i], b = target[--j];
        if (rules.local) score -= profile ? profile[i * rules.letters + b] : matrix[a * rules.letters + b];
        put(rules.match(matrix, a, b) ? '=' : 'X', 1, text_end);
      } else {
        follow_gap<Pieces>(rules, moves, text_end);
      }
    }
  }

  // Returns the move that opens the gap which the walk is in.
  GA_INLINE Move opening(int piece) const {
    return Move((gap == 'I' ? kOpensInsertion : kOpensDeletion) + piece * kMoves);
  }

  // Ends the gap that the walk is in, if that was opened in this cell.
  template <int Pieces, class Moves>
  GA_INLINE bool end_gap(const Rules& rules, const Moves& moves) {
    const int piece = Pieces > 1 && is_short;
    if (!gap || !moves.has(opening(piece), i, j)) return false;
    score += rules.open(piece) - rules.extend(piece);
    gap = 0;
    return true;
  }

  // Takes one step along a gap, which it enters if need be.
  template <int Pieces, class Moves, class Text>
  GA_INLINE void follow_gap(const Rules& rules, const Moves& moves, Text text_end) {
    if (!gap) enter_gap<Pieces>(moves);
    gap == 'I' ? --i : --j;
    score += rules.extend(Pieces > 1 && is_short);
    put(gap, 1, text_end);
  }

  // The whole of a path that `is_diagonal`.
  GA_INLINE void follow_diagonal(const Rules& rules, const int* matrix, const Code* query, const Code* target,
                                 char* text_end) {
    for (int left = lesser(i, j); left > 0;) {
      int same = 0;
      while (same < left && rules.match(matrix, query[i - 1 - same], target[j - 1 - same])) ++same;
      const int columns = greater(same, 1);
      put(same ? '=' : 'X', columns, text_end);
      i -= columns, j -= columns, left -= columns;
    }
  }

  // Where both pieces are optimal, the short piece's gap is at most as long as the other's.
  template <int Pieces, class Moves>
  GA_INLINE void enter_gap(const Moves& moves) {
    is_short = Pieces > 1 && moves.has(kFromShortInsertion, i, j);
    gap = is_short || moves.has(kFromInsertion, i, j) ? 'I' : 'D';
    if (Pieces > 1 && gap == 'D') is_short = moves.has(kFromShortDeletion, i, j);
  }

  // Adds the leading gap, unless that overhang is free.
  template <class Text>
  GA_INLINE Path finish(const Rules& rules, Text text_end) {
    if (i > 0 && !rules.free_query_start) put('I', i, text_end), i = 0;
    if (j > 0 && !rules.free_target_start) put('D', j, text_end), j = 0;
    put(0, 0, text_end);
    path.query_start = i, path.target_start = j;
    return path;
  }

  template <class Text>
  GA_INLINE void put(char next, int count, Text text_end) {
    if (next != operation && run > 0) {
      if (operation == '=') path.matches += run;
      else if (operation == 'X') path.mismatches += run;
      else ++path.gap_opens;
      write_at(text_end, -++path.cigar_size, operation);
      for (; run > 0; run /= 10) write_at(text_end, -++path.cigar_size, char('0' + run % 10));
    }
    operation = next;
    run += count;
  }
};

}  // namespace gpualign
