// Finds some path of a pair, in a time that follows its length. The best path costs no more than that one.
//
// It follows a run of matches to its end, looks for the nearest place where another begins, and bridges the
// two with at most one gap.
#pragma once

#include <optional>

#include "penalties.h"

namespace gpualign {

class Greedy {
 public:
  // It gives up after looking at about so many places.
  Greedy(const Penalties& penalties, const Pair& pair, const Comparable& letters, Buffer& buffer, Score steps)
      : penalties_(penalties), rules_(penalties.rules), pair_(pair), letters_(letters), steps_(steps) {
    while (bits_ < kMostBits && Score(8) << bits_ < std::min<Score>(steps, std::max(pair.m, pair.n))) ++bits_;
    places_ = buffer.reserve<int>(size_t(2) << bits_);
    std::fill_n(places_, size_t(2) << bits_, -1);
  }

  // Returns the path's total penalty, or nothing if it has given up.
  std::optional<Score> run() {
    const int m = pair_.m, n = pair_.n;
    Score so_far = 0, clipped = -kNoScore;
    Cell at{0, 0};
    for (std::optional<Cell> next; (next = next_run(at));) {
      so_far += at.i ? bridge(at, *next) : way_in(*next);
      if (rules_.local) so_far = std::min(so_far, Score(penalties_.overhang) * next->i);
      const int size = letters_.run(next->i, next->j);
      at = {next->i + size, next->j + size};
      if (rules_.local) clipped = std::min(clipped, so_far + Score(penalties_.overhang) * (m - at.i));
    }
    if (steps_ < 0) return {};
    const int rest = std::min(m - at.i, n - at.j);
    const bool is_free = at.i + rest < m ? rules_.free_query_end : rules_.free_target_end;
    const Cell end = is_free ? Cell{at.i + rest, at.j + rest} : Cell{m, n};
    return std::min(clipped, so_far + bridge(at, end) + Score(penalties_.overhang) * (m - end.i));
  }

 private:
  struct Cell {
    int i, j;
  };

  // The two tables of words stay within the second-level cache.
  static constexpr int kFewestBits = 6, kMostBits = 15;
  static constexpr int kStepsOfBridge = 4;  // A short bridge takes as long as so many steps of the search.

  // Goes along both sequences in step, and looks up each one's words among those that the other has had.
  std::optional<Cell> next_run(Cell from) {
    int *const of_query = places_, *const of_target = places_ + (size_t(1) << bits_);
    const int rows = pair_.m - from.i, columns = pair_.n - from.j;
    steps_ -= kStepsOfBridge;
    for (int d = 0; d < std::max(rows, columns) && rows && columns && --steps_ >= 0; ++d) {
      const int i = from.i + d, j = from.j + d;
      // The more places have been tried, the longer is a run that occurs by chance.
      const int fewest = 8 + 3 * (31 - __builtin_clz(d + 1)) / 2;
      auto is_run = [&](int row, int column) {
        return Comparable::word(letters_.query + row) == Comparable::word(letters_.target + column) &&
               letters_.run(row, column) >= fewest;
      };
      if (d < std::min(rows, columns) && is_run(i, j)) return Cell{i, j};
      // A table keeps the first place of a word, which is the one that a long gap leads back to.
      if (d < rows) {
        const size_t slot = slot_of(letters_.query + i);
        if (of_query[slot] < from.i || of_query[slot] > i) of_query[slot] = i;
        if (const int seen = of_target[slot]; seen >= from.j && is_run(i, seen)) return Cell{i, seen};
      }
      if (d < columns) {
        const size_t slot = slot_of(letters_.target + j);
        if (of_target[slot] < from.j || of_target[slot] > j) of_target[slot] = j;
        if (const int seen = of_query[slot]; seen >= from.i && is_run(seen, j)) return Cell{seen, j};
      }
    }
    return {};
  }

  size_t slot_of(const Code* letters) const {
    return Comparable::word(letters) * 0x9e3779b97f4a7c15ULL >> (64 - bits_);
  }

  Score way_in(Cell to) const {
    const int steps = std::min(to.i, to.j);
    const bool is_free = to.i > to.j ? rules_.free_query_start : rules_.free_target_start;
    const Cell start = is_free ? Cell{to.i - steps, to.j - steps} : Cell{0, 0};
    return Score(penalties_.overhang) * start.i + bridge(start, to);
  }

  // Returns the least penalty from one cell to another with at most one gap.
  Score bridge(Cell from, Cell to) const {
    const int steps = std::min(to.i - from.i, to.j - from.j);
    Score after = 0, change = 0, least = 0;
    for (int k = 0; k < steps; ++k) {
      const int late = penalties_.of(pair_.query[to.i - steps + k], pair_.target[to.j - steps + k]);
      after += late, change += penalties_.of(pair_.query[from.i + k], pair_.target[from.j + k]) - late;
      least = std::min(least, change);
    }
    return after + least + penalties_.of_gap((to.j - to.i) - (from.j - from.i));
  }

  const Penalties& penalties_;
  const Rules& rules_;
  const Pair& pair_;
  const Comparable& letters_;
  Score steps_;
  int bits_ = kFewestBits;
  int* places_;
};

}  // namespace gpualign
