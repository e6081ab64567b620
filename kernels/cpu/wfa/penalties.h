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

  // A wavefront notes its substitutions in the bits of a word, and is made of the last so many others.
  static constexpr int kMostSubstitution = 63, kMostDepth = 256;

  explicit Penalties(const Scoring& scoring) : rules(scoring.rules), letters_(scoring.letters) {
    unit = frees_query() ? rules.highest : 0;
    for (int p = 0; p < rules.pieces(); ++p) {
      for (Score cost : {rules.open(p), rules.extend(p)}) unit = std::gcd(unit, std::gcd(cost, cost + rules.highest));
    }
    const int* const scores = scoring.matrix;
    for (int k = 0; k < letters_ * letters_ && unit > 1; ++k) unit = std::gcd(unit, rules.highest - scores[k]);
    const Score worst = rules.highest - *std::min_element(scores, scores + letters_ * letters_);
    is_usable = rules.gap_extend > 0 && worst > 0 && worst <= kMostSubstitution * unit &&
                rules.gap_open + rules.highest <= kMostDepth * unit && (rules.highest > 0 || !frees_query());
    if (!is_usable) return;

    overhang = int(rules.highest / unit), depth = dearest = int(worst / unit);
    for (int p = 0; p < rules.pieces(); ++p) {
      deletion[p] = {int(rules.open(p) / unit), int(rules.extend(p) / unit)};
      insertion[p] = {deletion[p].open + overhang, deletion[p].extend + overhang};
      depth = std::max(depth, insertion[p].open);
    }
    for (int k = 0; k < letters_ * letters_; ++k) table_.push_back(uint8_t((rules.highest - scores[k]) / unit));
    for (int a = 0; a < letters_; ++a) is_clean_[a] = of(a, a) == 0 && rules.match(scores, a, a);
    while (plain_letters < scoring.plain_letters && is_clean_[plain_letters]) ++plain_letters;
  }

  bool frees_query() const { return rules.free_query_start || rules.free_query_end; }
  int of(Code a, Code b) const { return table_[a * letters_ + b]; }
  // Says whether two of this letter are a match that costs nothing.
  bool is_clean(Code letter) const { return is_clean_[letter]; }

  // Returns the penalty of a gap that leads across so many diagonals: a deletion if that is positive.
  Score of_gap(Score diagonals) const {
    const Score size = std::abs(diagonals);
    return size ? rules.gap_cost(size) / unit + (diagonals < 0 ? size * overhang : 0) : 0;
  }

  const Rules rules;
  bool is_usable;
  Score unit;  // All penalties are in these.
  int overhang = 0, dearest = 0, depth = 0;  // for a query letter; for any two letters; for any one step
  Gap insertion[2] = {}, deletion[2] = {};
  int plain_letters = 0;  // Among codes below this, equal letters are clean and all others cost the same.

 private:
  int letters_;
  std::vector<uint8_t> table_;
  bool is_clean_[256] = {};
};

// Copies of a pair's letters, which are equal just where the letters are a clean match, and which can be
// read past their ends.
class Comparable {
 public:
  Comparable(const Penalties& penalties, const Pair& pair, Buffer& buffer)
      : highest(std::max(highest_code(pair.query, pair.m), highest_code(pair.target, pair.n))),
        is_plain(highest < penalties.plain_letters) {
    Code* const first = buffer.reserve<Code>(size_t(pair.m) + pair.n + 2 * kPadding);
    Code* const second = std::fill_n(std::copy_n(pair.query, pair.m, first), kPadding, kPastQuery);
    std::fill_n(std::copy_n(pair.target, pair.n, second), kPadding, kPastTarget);
    for (int i = 0; i < pair.m && !is_plain; ++i) first[i] = penalties.is_clean(first[i]) ? first[i] : kPastQuery;
    query = first, target = second;
  }

  static GA_INLINE uint64_t word(const Code* letters) { return load_word(letters, 8, 0); }

  // Counts the clean matches on the diagonal from cell (i, j).
  GA_INLINE int run(int i, int j) const {
    const uint64_t differences = word(query + i) ^ word(target + j);
    return __builtin_expect(differences != 0, 1) ? __builtin_ctzll(differences) >> 3 : long_run(query + i, target + j);
  }

  // Counts those that lead to it, up to `most`.
  int run_before(int i, int j, int most) const {
    int count = 0;
    while (count + kVectorBytes <= most && are_equal(query + i - count - kVectorBytes, target + j - count - kVectorBytes))
      count += kVectorBytes;
    while (count < most && query[i - count - 1] == target[j - count - 1]) ++count;
    return count;
  }

  const Code *query, *target;
  const Code highest;
  const bool is_plain;

 private:
  static constexpr int kPadding = 2 * kVectorBytes;
  static constexpr Code kPastQuery = 0xff, kPastTarget = 0xfe;  // No alphabet has so many codes.

  static GA_INLINE bool are_equal(const Code* a, const Code* b) {
    using Bytes = Vec<uint8_t>;
    return !any_at_least(Bytes{Bytes::load(a).raw ^ Bytes::load(b).raw}, Bytes::all(1));
  }

  static GA_NOINLINE int long_run(const Code* a, const Code* b) {
    int count = 8;
    while (are_equal(a + count, b + count)) count += kVectorBytes;
    while (word(a + count) == word(b + count)) count += 8;
    return count + (__builtin_ctzll(word(a + count) ^ word(b + count)) >> 3);
  }
};

}  // namespace gpualign
