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

// What a path pays for one stretch of the query, as stretches.h finds it.
struct Stretch {
  Score least = 0;
  Span near;      // A path that touches none of these diagonals there
  Score far = 0;  // pays at least this.
};

class Remaining {
 public:
  Remaining(const Penalties& penalties, const Pair& pair)
      : penalties_(penalties),
        pair_(pair),
        inserted_(penalties.rules.free_query_end ? penalties.overhang : penalties.insertion[0].extend),
        deleted_(penalties.rules.free_target_end ? 0 : penalties.deletion[0].extend) {}

  Score at(int k, int i) const { return std::max(of_unpaired(k, i), of_rows(i)); }

  // Returns a bound for any cell of row i. A costly letter is paired or inserted, and in none of the
  // stretches.
  Score of_rows(int i) const {
    const Score costly = costly_query_.empty() ? 0 : costly_query_[i] * std::min(costly_, inserted_);
    return costly + (has_stretches() ? stretches_[(i + stretch_ - 1) / stretch_] : 0);
  }

  // Returns the first row, from this one on, whose stretches cost no more than `spare`.
  int first_row_within(Score spare, int i) const {
    if (!has_stretches()) return i;
    for (int k = (i + stretch_ - 1) / stretch_; stretches_[k] > spare; ++k) i = k * stretch_ + 1;
    return i;
  }

  // Returns what the costly letters add to the bound at the start.
  Score of_letters() const { return of_unpaired(0, 0) - Remaining(penalties_, pair_).of_unpaired(0, 0); }

  // Returns the diagonals whose unpaired letters cost no more than this.
  Span affordable(Score spare) const {
    if (spare < 0) return {};
    const Score end = pair_.n - pair_.m;
    return {int(deleted_ ? std::max<Score>(end - spare / deleted_, -pair_.m) : -pair_.m),
            int(std::min<Score>(end + spare / inserted_, pair_.n))};
  }

  bool has_stretches() const { return stretch_ > 0; }

  // Takes the bounds of the stretches, which have so many rows each, and what comes off any sum of them.
  void add_stretches(int rows, std::vector<Stretch> bounds, Score rebate) {
    stretch_ = rows, bounds_ = std::move(bounds), stretches_.assign(bounds_.size() + 2, -rebate);
    for (size_t k = bounds_.size(); k-- > 0;) {
      if (!costly_query_.empty() && costly_query_[k * rows] > costly_query_[(k + 1) * rows]) bounds_[k] = {};
      stretches_[k] = stretches_[k + 1] + bounds_[k].least;
    }
  }

  // Returns the diagonals on which a path within the limit may start. It cannot afford to be far from all of
  // the first stretches, and its way to one of them costs a letter of a gap for each diagonal.
  Span starts(Score limit) const {
    Span near;
    // Before its start, a costly letter may be an overhang like any other.
    Score spare = limit - (penalties_.rules.free_query_start && has_stretches() ? stretches_[0] : of_rows(0));
    for (size_t k = 0; k < bounds_.size(); ++k) {
      near = near.with(bounds_[k].near), spare -= bounds_[k].far - bounds_[k].least;
      if (spare >= 0) continue;
      const int drift = int((limit - stretches_[k + 1]) / penalties_.deletion[0].extend);
      return near.size() ? Span{near.first - drift, near.last + drift} : near;
    }
    return {-pair_.m, pair_.n};
  }

  // A letter is costly if it has a penalty against every letter of the other sequence, as N mostly has.
  void count_costly_letters() {
    bool in_query[256] = {}, in_target[256] = {};
    for (int i = 0; i < pair_.m; ++i) in_query[pair_.query[i]] = true;
    for (int j = 0; j < pair_.n; ++j) in_target[pair_.target[j]] = true;
    costly_ = inserted_ + deleted_;
    auto counts = [&](const Code* codes, int size, const bool* own, const bool* other, auto penalty) {
      int least[256];
      for (int a = 0; a < penalties_.rules.letters; ++a) {
        least[a] = Penalties::kMostDepth;
        for (int b = 0; b < penalties_.rules.letters; ++b)
          least[a] = other[b] ? std::min(least[a], penalty(a, b)) : least[a];
        if (own[a] && least[a]) costly_ = std::min<Score>(costly_, least[a]);
      }
      std::vector<int> after(size + 1);
      for (int k = size - 1, count = 0; k >= 0; --k) after[k] = count += least[codes[k]] > 0;
      return after;
    };
    costly_query_ =
        counts(pair_.query, pair_.m, in_query, in_target, [&](int a, int b) { return penalties_.of(a, b); });
    costly_target_ =
        counts(pair_.target, pair_.n, in_target, in_query, [&](int a, int b) { return penalties_.of(b, a); });
  }

 private:
  // One side has more letters left than the other, and those go unpaired. They may be costly ones. Each
  // further costly letter is either paired, or goes unpaired with one of the other side.
  Score of_unpaired(int k, int i) const {
    const Score ahead = pair_.n - pair_.m - k, deleted = std::max(ahead, 0LL), inserted = deleted - ahead;
    const Score least = deleted * deleted_ + inserted * inserted_;
    if (costly_query_.empty()) return least;
    return least + costly_ * std::max({costly_query_[i] - inserted, costly_target_[i + k] - deleted, 0LL});
  }

  const Penalties& penalties_;
  const Pair& pair_;
  const Score inserted_, deleted_;  // An unpaired letter of the query or of the target costs at least these.
  Score costly_ = 0;
  std::vector<int> costly_query_, costly_target_;  // Each has the number of them from every place on.
  int stretch_ = 0;
  std::vector<Stretch> bounds_;
  std::vector<Score> stretches_;  // Each is the sum of the bounds from that stretch on.
};

}  // namespace gpualign
