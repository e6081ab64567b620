// The best cell of a local alignment, lane by lane.
#pragma once

#include "simd.h"

namespace gpualign {

template <class T>
struct Peak {
  Vec<T> score, row, column;

  GA_INLINE static Vec<T> highest(const Vec<T> (&cells)[kColumns]) {
    return max(max(max(cells[0], cells[1]), max(cells[2], cells[3])),
               max(max(cells[4], cells[5]), max(cells[6], cells[7])));
  }

  GA_INLINE void note_score(const Vec<T> (&cells)[kColumns]) {
    if (may_exceed(cells, score)) score = max(score, highest(cells));
  }

  // Rows come in order, so an equal score wins only with a smaller column. Most rows reach no
  // lane's score and stop at the first test. `least` is the lowest score worth a look.
  GA_INLINE void note_place(const Vec<T> (&cells)[kColumns], Vec<T> least, Vec<T> rows, Vec<T> first_column) {
    Vec<T> top = highest(cells);
    if (__builtin_expect(!any_at_least(top, max(score, least)), 1)) return;
    Vec<T> where = Vec<T>::all(kColumns - 1);
    GA_UNROLL
    for (int c = kColumns - 2; c >= 0; --c) where = select(cells[c].raw == top.raw, Vec<T>::all(c), where);
    where = add(where, first_column);
    auto wins = (top.raw >= least.raw) &
                ((top.raw > score.raw) | ((top.raw == score.raw) & (where.raw < column.raw)));
    score = select(wins, top, score);
    row = select(wins, rows, row);
    column = select(wins, where, column);
  }
};

}  // namespace gpualign
