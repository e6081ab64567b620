// Upper bounds on what a path can still gain. A cell whose score plus its bound is below a score
// that some path is known to reach lies on no optimal path.
#pragma once

#include "../simd/scorers.h"

namespace gpualign {

// The fewest letters in gaps, for a path with `rows` query letters and `columns` target letters left.
inline Score forced_gap(Score rows, Score columns, bool query_free, bool target_free) {
  return rows > columns ? (query_free ? 0 : rows - columns) : (target_free ? 0 : columns - rows);
}

// The most that any pair of these lengths can score.
inline Score bound_by_lengths(const Rules& rules, int m, int n) {
  Score gap = forced_gap(m, n, rules.free_query_start || rules.free_query_end,
                         rules.free_target_start || rules.free_target_end);
  return rules.head_start + std::min(m, n) * rules.highest - (gap > 0 ? rules.gap_cost(gap) : 0);
}

class GainBound {
 public:
  GainBound(const Scoring& scoring, const Pair& pair)
      : rules_(scoring.rules),
        m_(pair.m),
        n_(pair.n),
        query_gain_(gains(pair.m, [&](int i) { return scoring.best_of(pair.query + i); })) {
    std::vector<Score> best(scoring.letters, rules_.profiles ? rules_.highest : 0);
    for (int a = 0; a < scoring.letters; ++a) {
      for (int b = 0; b < scoring.letters; ++b) best[b] = std::max<Score>(best[b], scoring.at(a, b));
    }
    target_gain_ = gains(pair.n, [&](int j) { return best[pair.target[j]]; });
  }

  // The most that a path through cell (i, j), whose tilted score is `best`, can end with.
  Score at(Score best, int i, int j) const {
    return rules_.untilted(best, i, j) + std::min(query_gain_[i], target_gain_[j]) -
           rules_.gap_extend * forced_gap(m_ - i, n_ - j, rules_.free_query_end, rules_.free_target_end);
  }

 private:
  // For each suffix, the sum of its letters' best scores.
  template <class Best>
  static std::vector<Score> gains(int size, Best best) {
    std::vector<Score> sums(size + 1, 0);
    for (int k = size - 1; k >= 0; --k) sums[k] = sums[k + 1] + best(k);
    return sums;
  }

  const Rules rules_;
  int m_, n_;
  std::vector<Score> query_gain_, target_gain_;
};

}  // namespace gpualign
