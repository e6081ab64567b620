// The best cell of a local alignment, lane by lane.
#pragma once

#include "simd.h"

namespace gpualign {

template <class T>
struct Peak {
  Vec<T> score, row, column;

  template <int Columns>
  GA_INLINE static Vec<T> highest(const Vec<T> (&cells)[Columns]) {
    auto of_four = [&](int c) { return max(max(cells[c], cells[c + 1]), max(cells[c + 2], cells[c + 3])); };
    return Columns == 4 ? of_four(0) : max(of_four(0), of_four(Columns - 4));
  }

  template <int Columns>
  GA_INLINE void note_score(const Vec<T> (&cells)[Columns]) {
    if (may_exceed(cells, score)) score = max(score, highest(cells));
  }

  // Keeps the last of the rows that have the best score.
  GA_INLINE void note_last_row(Vec<T> best, Vec<T> rows) {
    row = select(best.raw > score.raw, rows, select(best.raw == score.raw, max(row, rows), row));
    score = max(score, best);
  }

  // Rows come in order, so an equal score wins only with a smaller column. Most rows reach no
  // lane's score and stop at the first test. `least` is the lowest score worth a look.
  template <int Columns>
  GA_INLINE void note_place(const Vec<T> (&cells)[Columns], Vec<T> least, Vec<T> rows, Vec<T> first_column) {
    Vec<T> top = highest(cells);
    if (__builtin_expect(!any_at_least(top, max(score, least)), 1)) return;
    Vec<T> where = Vec<T>::all(Columns - 1);
    GA_UNROLL
    for (int c = Columns - 2; c >= 0; --c) where = select(cells[c].raw == top.raw, Vec<T>::all(c), where);
    where = add(where, first_column);
    auto wins = (top.raw >= least.raw) &
                ((top.raw > score.raw) | ((top.raw == score.raw) & (where.raw < column.raw)));
    score = select(wins, top, score);
    row = select(wins, rows, row);
    column = select(wins, where, column);
  }
};

}  // namespace gpualign
