// What a mode means: where paths may start and end, and how far a narrow lane can be trusted.
#pragma once

#include "recurrence.h"

namespace gpualign {

using Score = long long;
using Code = unsigned char;

// Below every real score, with room to add and subtract.
constexpr Score kNoScore = -(1LL << 61);

template <class T>
GA_INLINE T lesser(T a, T b) {
  return a < b ? a : b;
}

template <class T>
GA_INLINE T greater(T a, T b) {
  return a > b ? a : b;
}

// Scheme.rules in Python packs these fields in this order.
struct Rules {
  Score gap_open, gap_extend;
  Score short_open, short_extend;  // a second piece, cheaper to open and costlier to extend; or 0, 0
  Score local, free_query_start, free_query_end, free_target_start, free_target_end;
  Score band;             // the half-width of an explicit band, or -1
  Score letters;          // the matrix is letters x letters, rows for the query
  Score lowest, highest;  // of the matrix, and of 0
  Score literal;          // if not, the matrix is followed by a table of which letters match
  Score ends_anywhere;
  // Extension runs as local mode does, but its paths start on the border with this score. That is
  // more than any other start can gain, so the floor of 0 never decides a path.
  Score head_start;
  // Says which side, if any, is made of profiles. Their rows, one for each code, follow the tables above.
  Score profiles;
  static constexpr Score kOfQueries = 1, kOfTargets = 2;

  GA_INLINE Score tilt() const { return local ? 0 : gap_extend; }
  GA_INLINE int pieces() const { return short_open > 0 ? 2 : 1; }
  GA_INLINE Score open(int piece) const { return piece ? short_open : gap_open; }
  GA_INLINE Score extend(int piece) const { return piece ? short_extend : gap_extend; }
  GA_INLINE Score gap_cost(Score k) const {
    const Score cost = gap_open + (k - 1) * gap_extend;
    return pieces() == 1 ? cost : lesser(cost, short_open + (k - 1) * short_extend);
  }

  // `all` puts a number in a lane.
  template <class Lane, int Pieces, class All>
  GA_INLINE Costs<Lane, Pieces> costs(Score zero, All all) const {
    Costs<Lane, Pieces> costs;
    GA_UNROLL
    for (int p = 0; p < Pieces; ++p)
      costs.open[p] = all(tilt() - open(p)), costs.extend[p] = all(tilt() - extend(p));
    costs.zero = all(zero);
    return costs;
  }

  GA_INLINE bool match(const int* matrix, Code a, Code b) const {
    return literal ? a == b : matrix[(letters + a) * letters + b] != 0;
  }

  // Returns the rows of the profile that begins at this place among the queries' codes, or else null.
  GA_INLINE const int* profile_at(const int* matrix, Score place) const {
    return profiles ? matrix + (2 * letters + place) * letters : nullptr;
  }

  GA_INLINE Score tilted(Score substitution) const { return substitution + 2 * tilt(); }
  GA_INLINE Score untilted(Score value, Score i, Score j) const { return value - (i + j) * tilt(); }

  // Tilted H in row 0 and in column 0. In local mode it is 0.
  GA_INLINE Score top(Score j) const { return edge(free_target_start, j); }
  GA_INLINE Score left(Score i) const { return edge(free_query_start, i); }
  GA_INLINE Score edge(bool is_free, Score k) const {
    const Score score = k <= 0 ? 0 : k * tilt() - (is_free ? 0 : gap_cost(k));
    return local ? greater(score + head_start, 0LL) : score;
  }
};

// The row that a band is centred on in column j of an m x n table.
GA_INLINE Score band_centre(Score j, Score m, Score n) { return j > 0 ? j * m / n : 0; }

GA_INLINE bool in_band(const Rules& rules, Score i, Score j, Score m, Score n) {
  if (rules.band < 0) return true;
  Score offset = i - band_centre(j, m, n);
  return -rules.band <= offset && offset <= rules.band;
}

// No cell of an m x n table that a path reaches is further than this from 0, tilted or not.
GA_INLINE Score score_bound(const Rules& rules, Score m, Score n) {
  return rules.head_start +
         (m + n + 2) * (greater(rules.highest, -rules.lowest) + rules.gap_open + rules.gap_extend);
}

// The end of the best path so far. Ties go to the smallest target end, then query end.
struct End {
  Score score = kNoScore;
  int i = 0, j = 0;

  GA_INLINE void offer(Score other, int row, int column) {
    if (other > score || (other == score && (column < j || (column == j && row < i)))) {
      score = other, i = row, j = column;
    }
  }
};

// The best end in row 0 or column 0 of an m x n table, which no kernel computes.
GA_INLINE End end_on_border(const Rules& rules, int m, int n) {
  End end;
  if (!in_band(rules, m, n, m, n)) return end;
  if (rules.local || (n == 0 && rules.free_query_end) || (m == 0 && rules.free_target_end)) {
    end.offer(rules.head_start, 0, 0);
  }
  if (n == 0 || rules.free_target_end) end.offer(rules.untilted(rules.left(m), m, 0), m, 0);
  if (m == 0 || rules.free_query_end) end.offer(rules.untilted(rules.top(n), 0, n), 0, n);
  return end;
}

// How tilted scores sit in a lane type that is exact from `least` to `most`.
//
// No value falls more than `depth` below 0: tilted H is at least two gap openings down, and a gap
// or a substitution is taken from that. Upwards a kernel just tries. Before any sum can pass
// `most`, some H must come within one substitution of it, and that H shows in the peak: the best
// cell if local, else the last corner, which two gaps reach from anywhere.
struct Range {
  Score zero, ceiling;

  GA_INLINE Range(const Rules& rules, Score least, Score most, bool zero_is_fixed = false) {
    Score depth =
        (rules.local ? 1 : 3) * rules.gap_open + rules.gap_extend + rules.short_extend - rules.lowest;
    Score step = rules.tilted(rules.highest);
    zero = zero_is_fixed ? 0 : least + depth;
    ceiling = most - zero - step - (rules.local ? 0 : 2 * rules.gap_open);
    if (greater(depth, step) > (most - least) / 4) ceiling = kNoScore;
  }

  GA_INLINE bool holds_border(const Rules& rules, int m, int n) const {
    return greater(greater(rules.left(m), rules.top(n)), rules.head_start) <= ceiling;
  }
};

}  // namespace gpualign
