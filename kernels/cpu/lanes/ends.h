// Outside local mode paths end in a last row or column, so lanes keep those for a look after a strip.
#pragma once

#include "../runtime/worker.h"

namespace gpualign {

template <class T>
class KeptRows {
 public:
  KeptRows(Worker& worker, int rows, Score zero)
      : rules_(worker.task.rules), zero_(zero), rows_(worker.kept_rows.reserve<Row>(rows)) {}

  // Stores row i + 1 of the table.
  template <int Columns>
  GA_INLINE void keep(int i, const Vec<T> (&best)[Columns], int first = 0) const {
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) best[c].store(rows_[i].best[first + c]);
  }

  Score at(int lane, int i, int j) const { return rows_[i - 1].best[(j - 1) % kColumns][lane] - zero_; }

  // Offers the best end in the last row of the strip that follows `done` columns.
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

  // Offers the ends in the last column, in the rows (top, bottom].
  void offer_last_column(End& end, const Pair& pair, int lane, int top, int bottom) const {
    for (int i = std::max(top + 1, rules_.free_query_end ? 1 : pair.m); i <= std::min(bottom, pair.m); ++i)
      end.offer(rules_.untilted(at(lane, i, pair.n), i, pair.n), i, pair.n);
  }

  // For scores that are kept modulo 256, offers the ends in the last row. Takes the tilted score before the
  // strip, and returns the one at its end.
  Score follow_last_row(End& end, const Pair& pair, int lane, int done, Score before) const {
    const Row& row = rows_[pair.m - 1];
    const int columns = std::min(kColumns, pair.n - done);
    auto risen = [&](int c) { return T(row.best[c][lane] - before); };  // by this less the zero
    if (rules_.free_target_end) {
      int best = INT32_MIN, lift = kColumns - 1;
      for (int c = 0; c < columns; ++c, lift -= int(rules_.gap_extend) * kColumns + 1)
        best = std::max(best, risen(c) * kColumns + lift);
      const int c = kColumns - 1 - (best & (kColumns - 1));
      end.offer(rules_.untilted(before + risen(c) - zero_, pair.m, done + c + 1), pair.m, done + c + 1);
    }
    return before + risen(columns - 1) - zero_;
  }

  // For scores that are kept modulo 256, offers the ends in the last column, upwards from the last cell.
  void follow_last_column(End& end, const Pair& pair, int lane, Score best) const {
    for (int i = pair.m;; --i, best += int8_t(at(lane, i, pair.n) - best)) {
      end.offer(rules_.untilted(best, i, pair.n), i, pair.n);
      if (i == 1 || !rules_.free_query_end) return;
    }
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
