// A scoring as penalties that are never negative, and a pair's letters as wavefronts compare them.
//
// With `highest` the best score of two letters, cell (i, j) has the penalty i * highest - H[i][j] (after
// Eizenga and Paten, 2022). A match then costs nothing, and each query letter in a gap or an overhang costs
// `highest` more than before. A path's total is m * highest less its score.
#pragma once

#include <numeric>

#include "../runtime/worker.h"

namespace gpualign {

struct Penalties {
  struct Gap {
    int open, extend;  // These are for its first letter, and for each further one.
  };

  // No step may cost more than this. Where one does, there are far more fronts than edits.
  static constexpr int kMostDepth = 255;

  Penalties(const Scoring& scoring, const Rules& rules) : rules(rules), letters_(scoring.letters) {
    unit = frees_query() ? rules.highest : 0;
    for (int p = 0; p < rules.pieces(); ++p) {
      for (Score cost : {rules.open(p), rules.extend(p)})
        unit = std::gcd(unit, std::gcd(cost, cost + rules.highest));
    }
    const int* const scores = scoring.matrix;
    for (int k = 0; k < letters_ * letters_ && unit > 1; ++k)
      unit = std::gcd(unit, rules.highest - scores[k]);
    const Score worst = rules.highest - *std::min_element(scores, scores + letters_ * letters_);
    is_usable = !rules.head_start && rules.band < 0 && rules.gap_extend > 0 && worst > 0 &&
                worst <= kMostDepth * unit && rules.gap_open + rules.highest <= kMostDepth * unit &&
                (rules.highest > 0 || !frees_query());
    if (!is_usable) return;

    overhang = int(rules.highest / unit), depth = dearest = int(worst / unit);
    for (int p = 0; p < rules.pieces(); ++p) {
      deletion[p] = {int(rules.open(p) / unit), int(rules.extend(p) / unit)};
      insertion[p] = {deletion[p].open + overhang, deletion[p].extend + overhang};
      depth = std::max(depth, insertion[p].open);
    }
    for (int k = 0; k < letters_ * letters_; ++k)
      table_.push_back(uint8_t((rules.highest - scores[k]) / unit));
    for (int& a = plain_letters; a < scoring.plain_letters && of(a, a) == 0 && rules.match(scores, a, a);)
      ++a;
  }

  bool frees_query() const { return rules.free_query_start || rules.free_query_end; }
  int of(Code a, Code b) const { return table_[a * letters_ + b]; }

  // Returns the penalty of a gap that leads across so many diagonals: a deletion if that is positive.
  Score of_gap(Score diagonals) const {
    const Score size = std::abs(diagonals);
    return size ? rules.gap_cost(size) / unit + (diagonals < 0 ? size * overhang : 0) : 0;
  }

  const Rules rules;
  bool is_usable;
  Score unit;                                // All penalties are in these.
  int overhang = 0, dearest = 0, depth = 0;  // for a query letter; for any two letters; for any one step
  Gap insertion[2] = {}, deletion[2] = {};
  int plain_letters = 0;  // Among codes below this, equal letters match at no cost, and others cost the same.

 private:
  int letters_;
  std::vector<uint8_t> table_;
};

// Copies of a pair's letters that can be read past their ends, and that are equal only for a match at no
// cost.
class Comparable {
 public:
  Comparable(const Penalties& penalties, const Pair& pair, Buffer& buffer)
      : highest(std::max(highest_code(pair.query, pair.m), highest_code(pair.target, pair.n))),
        is_plain(highest < penalties.plain_letters),
        mismatch(is_plain && highest ? penalties.of(0, 1) : penalties.dearest) {
    Code* const first =
        std::fill_n(buffer.reserve<Code>(size_t(pair.m) + pair.n + 3 * kPadding), kPadding, kPastQuery);
    Code* const second = std::fill_n(std::copy_n(pair.query, pair.m, first), kPadding, kPastQuery);
    std::fill_n(std::copy_n(pair.target, pair.n, second), kPadding, kPastTarget);
    query = first, target = second;
    if (is_plain) return;
    const int usual = kept_ =
        penalties.plain_letters ? 1 << (31 - __builtin_clz(penalties.plain_letters)) : 0;
    for (int i = 0, m = pair.m; i < m; ++i) first[i] = first[i] < Code(usual) ? first[i] : kPastQuery;
    unusual_bits = kEveryByte * Code(usual > 1 && penalties.of(0, 1) == mismatch ? -usual : -1);
  }

  // Says whether the query's copy has this letter, and so whether it can equal one of the target.
  bool is_kept(int letter) const { return letter < kept_; }

  static GA_INLINE uint64_t word(const Code* letters) { return load_word(letters, 8, 0); }

  // Counts the equal letters on the diagonal from cell (i, j).
  GA_INLINE int run(int i, int j) const {
    const Code *const a = query + i, *const b = target + j;
    int count = 0;
    unsigned lanes;
    while (!(lanes = unequal_lanes(a + count, b + count))) count += kVectorBytes;
    count += 4 * __builtin_ctz(lanes);
    return count + (__builtin_ctzll(word(a + count) ^ word(b + count)) >> 3);
  }

  // Counts those that lead to it, up to `most`.
  int run_before(int i, int j, int most) const {
    const Code *const a = query + i, *const b = target + j;
    for (int count = 0; count < most; count += kVectorBytes) {
      if (const unsigned lanes = unequal_lanes(a - count - kVectorBytes, b - count - kVectorBytes)) {
        count += kVectorBytes - 4 * (32 - __builtin_clz(lanes));
        return std::min(count + (__builtin_clzll(word(a - count - 8) ^ word(b - count - 8)) >> 3), most);
      }
    }
    return most;
  }

  const Code *query, *target;
  const Code highest;
  const bool is_plain;
  const int mismatch;  // No two of the letters cost more.
  // Unless two words differ in one of these bits, their letters match at no cost or else cost `mismatch`.
  uint64_t unusual_bits = 0;

 private:
  static constexpr int kPadding = 2 * kVectorBytes;
  static constexpr Code kPastQuery = 0xff, kPastTarget = 0xfe;  // No alphabet has so many codes.
  int kept_ = 256;

  // Bit k says whether the k-th four letters of a vector differ.
  static GA_INLINE unsigned unequal_lanes(const Code* a, const Code* b) {
    using Fours = Vec<uint32_t>;
    return equal_lanes(Fours::load(a), Fours::load(b)) ^ ((1u << Fours::kLanes) - 1);
  }
};

}  // namespace gpualign
