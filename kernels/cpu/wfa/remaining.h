// Lower bounds on the penalty that a path has yet to pay. Diagonal k holds the cells (i, i + k).
//
// None rises along a diagonal, so where its furthest point cannot end within a limit, no earlier one can.
#pragma once

#include "penalties.h"

namespace gpualign {

// The diagonals from `first` to `last`.
struct Span {
  int first = 0, last = -1;

  int size() const { return std::max(last - first + 1, 0); }
  Span within(Span other) const { return {std::max(first, other.first), std::min(last, other.last)}; }
  Span with(Span other) const {
    if (!size() || !other.size()) return size() ? *this : other;
    return {std::min(first, other.first), std::max(last, other.last)};
  }
};

class Remaining {
 public:
  Remaining(const Penalties& penalties, const Pair& pair)
      : penalties_(penalties),
        pair_(pair),
        inserted_(penalties.rules.free_query_end ? penalties.overhang : penalties.insertion[0].extend),
        deleted_(penalties.rules.free_target_end ? 0 : penalties.deletion[0].extend) {}

  // One side has more letters left than the other, and those go unpaired. They may be costly ones. Each
  // further costly letter is either paired, or goes unpaired with one of the other side.
  Score at(int k, int i) const {
    const Score ahead = pair_.n - pair_.m - k, deleted = std::max(ahead, 0LL), inserted = deleted - ahead;
    Score least = deleted * deleted_ + inserted * inserted_;
    if (!costly_query_.empty())
      least += costly_ * std::max({costly_query_[i] - inserted, costly_target_[i + k] - deleted, 0LL});
    if (i >= seeds_row_) return least;
    return std::max({least, Score(seeds_.first - k) * penalties_.deletion[0].extend,
                     Score(k - seeds_.last) * penalties_.insertion[0].extend});
  }

  // Returns the diagonals from which a path in row i could end for so much, if no letter were costly.
  Span affordable(Score spare, int i) const {
    const int end = pair_.n - pair_.m;
    const Span ending = around({end, end}, spare, deleted_, inserted_);
    if (i >= seeds_row_) return ending;
    return ending.within(around(seeds_, spare, penalties_.deletion[0].extend, penalties_.insertion[0].extend));
  }

  // Returns the most that costly letters add to a bound at the start.
  Score of_costly_letters() const { return at(0, 0) - Remaining(penalties_, pair_).at(0, 0); }

  // A letter is costly if it has a penalty against every letter of the other sequence, as N mostly has.
  void count_costly_letters() {
    bool in_query[256] = {}, in_target[256] = {};
    for (int i = 0; i < pair_.m; ++i) in_query[pair_.query[i]] = true;
    for (int j = 0; j < pair_.n; ++j) in_target[pair_.target[j]] = true;
    costly_ = inserted_ + deleted_;
    auto counts = [&](const Code* codes, int size, const bool* own, const bool* other, auto penalty) {
      int least[256];
      for (int a = 0; a < penalties_.rules.letters; ++a) {
        least[a] = Penalties::kMostSubstitution;
        for (int b = 0; b < penalties_.rules.letters; ++b) least[a] = other[b] ? std::min(least[a], penalty(a, b)) : least[a];
        if (own[a] && least[a]) costly_ = std::min<Score>(costly_, least[a]);
      }
      std::vector<int> after(size + 1);
      for (int k = size - 1, count = 0; k >= 0; --k) after[k] = count += least[codes[k]] > 0;
      return after;
    };
    costly_query_ = counts(pair_.query, pair_.m, in_query, in_target, [&](int a, int b) { return penalties_.of(a, b); });
    costly_target_ = counts(pair_.target, pair_.n, in_target, in_query, [&](int a, int b) { return penalties_.of(b, a); });
  }

  // Where a path may start anywhere in a long target, the last letters of the query tell where it must go.
  // They are cut into more seeds than a path within the limit can break, so it has one of them whole.
  void find_seeds(const Comparable& letters, Score limit) {
    const Score each = least_for_a_seed(letters);
    // Only one seed can be broken by an overhang that covers just a part of it.
    const Score count = each ? limit / each + 1 + penalties_.rules.free_query_end : pair_.m;
    const Score row = pair_.m - count * kSeed;
    // A path that is within the limit has begun by that row.
    if (row <= (penalties_.rules.free_query_start ? limit / penalties_.overhang : 0)) return;

    int bits = 12;
    while (Score(1) << bits < 32 * count && bits < 24) ++bits;
    auto slot_of = [&](const Code* seed) {
      return (Comparable::word(seed) ^ Comparable::word(seed + 8) << 2) * 0x9e3779b97f4a7c15ULL >> (64 - bits);
    };
    std::vector<int> latest(size_t(1) << bits, -1), earlier(count);
    for (int k = 0; k < count; ++k) earlier[k] = std::exchange(latest[slot_of(letters.query + row + k * kSeed)], k);
    Span found;
    // So few query letters can have gone unpaired before a seed.
    const Score unpaired = limit / (penalties_.rules.free_query_start ? penalties_.overhang : penalties_.insertion[0].extend);
    for (Score j = std::max(row - unpaired, 0LL), tried = 0; j + kSeed <= pair_.n; ++j) {
      for (int k = latest[slot_of(letters.target + j)]; k >= 0; k = earlier[k]) {
        if (++tried > pair_.n) return;  // The seeds are of a repeat, and would tell nothing.
        const int i = int(row) + k * kSeed;
        if (letters.run(i, int(j)) >= kSeed) found = found.with({int(j) - i, int(j) - i});
      }
    }
    seeds_ = found, seeds_row_ = int(row);
  }

 private:
  static constexpr int kSeed = 16;

  // An insertion that breaks several seeds has a letter in each, and covers all but two of them.
  Score least_for_a_seed(const Comparable& letters) const {
    const Penalties& penalties = penalties_;
    Score least = penalties.rules.free_query_end ? kSeed * penalties.overhang : Penalties::kMostDepth;
    for (int p = 0; p < penalties.rules.pieces(); ++p) {
      const auto [open, extend] = penalties.insertion[p];
      least = std::min<Score>({least, penalties.deletion[p].open, (open + extend) / 2, kSeed * extend});
    }
    for (int a = 0; a <= letters.highest; ++a) {
      for (int b = 0; b <= letters.highest; ++b) {
        if (a != b || !penalties.is_clean(a)) least = std::min<Score>(least, penalties.of(a, b));
      }
    }
    return least;
  }

  // Returns the diagonals from which `goal` is reached for so much, at these costs for each step to it.
  Span around(Span goal, Score spare, Score rightwards, Score leftwards) const {
    if (spare < 0) return {};
    return {int(rightwards ? std::max<Score>(goal.first - spare / rightwards, -pair_.m) : -pair_.m),
            int(std::min<Score>(goal.last + spare / leftwards, pair_.n))};
  }

  const Penalties& penalties_;
  const Pair& pair_;
  const Score inserted_, deleted_;  // An unpaired letter of the query or of the target costs at least these.
  Score costly_ = 0;
  std::vector<int> costly_query_, costly_target_;  // Each has the number of them from every place on.
  Span seeds_;                                     // A path above `seeds_row_` will touch one of these diagonals.
  int seeds_row_ = 0;
};

}  // namespace gpualign
