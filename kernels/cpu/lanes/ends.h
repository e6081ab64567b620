// Outside local mode paths end in a last row or column, so lanes keep those for a look after a strip.
#pragma once

#include "../runtime/worker.h"

namespace gpualign {

template <class T>
class KeptRows {
 public:
  KeptRows(Worker& worker, int rows, Score zero)
      : rules_(worker.task.rules), zero_(zero), rows_(worker.kept_rows.reserve<Row>(rows)) {}

  // Row i + 1 of the table.
  GA_INLINE void keep(int i, const Vec<T> (&best)[kColumns]) const {
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) best[c].store(rows_[i].best[c]);
  }

  Score at(int lane, int i, int j) const { return rows_[i - 1].best[(j - 1) % kColumns][lane] - zero_; }

  // In the strip after `done` columns.
  void offer_last_row(End& end, const Pair& pair, int lane, int done) const {
    // The column rides in the low bits, so that the first best cell is found without a branch.
    const Row& row = rows_[pair.m - 1];
    Score best = kNoScore, lift = kColumns - 1;
    for (int c = 0; c < std::min(kColumns, pair.n - done); ++c, lift -= rules_.gap_extend * kColumns + 1) {
      best = std::max(best, Score(row.best[c][lane]) * kColumns + lift);
    }
    const int j = done + kColumns - int(best & (kColumns - 1));
    end.offer(rules_.untilted(at(lane, pair.m, j), pair.m, j), pair.m, j);
  }

  // Of the rows (top, bottom].
  void offer_last_column(End& end, const Pair& pair, int lane, int top, int bottom) const {
    for (int i = std::max(top + 1, rules_.free_query_end ? 1 : pair.m); i <= std::min(bottom, pair.m); ++i)
      end.offer(rules_.untilted(at(lane, i, pair.n), i, pair.n), i, pair.n);
  }

 private:
  struct Row {
    T best[kColumns][Vec<T>::kLanes];
  };

  const Rules& rules_;
  const Score zero_;
  Row* const rows_;
};

}  // namespace gpualign
