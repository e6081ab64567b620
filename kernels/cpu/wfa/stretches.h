// Lower bounds on what each stretch of the query costs a path, wherever in the target that path runs.
//
// A stretch is cut into seeds, and each seed's places in the target are found. Seeds that occur far from
// where most do are set aside. A path either breaks all the others, and pays for each, or has one of them
// whole and so runs near there. Aligning the stretch with just that part of the target gives the least that
// it then pays.
//
// The sum is nearly the pair's own penalty, which keeps the fronts narrow however long the pair is.
#pragma once

#include "wavefronts.h"

namespace gpualign {

template <int Pieces>
class StretchBounds {
 public:
  // Each stretch is aligned locally, since a gap or an overhang may run through its ends. Where matches earn
  // nothing it is aligned whole, which only linear gaps allow.
  static bool suit(const Rules& rules) { return rules.highest > 0 || Pieces == 0; }

  // The `penalties` are those of such an alignment.
  StretchBounds(Worker& worker, const Penalties& penalties, const Pair& pair, const Comparable& letters)
      : worker_(worker), pair_(pair), letters_(letters), penalties_(penalties) {
    while (seed_ < kLongestSeed && Score(1) << 2 * (seed_ - kSpareLetters) < pair.n) ++seed_;
  }

  int rows() const { return kSeeds * seed_; }

  // Returns a bound for each whole stretch, in the pair's own unit. A path may pay `rebate` less than their
  // sum.
  std::vector<Stretch> run(Score unit, Score& rebate) {
    std::vector<Stretch> bounds(pair_.m / rows());
    // A rare letter of the target may break a seed for less than a base does, but only once in a path. So
    // where those are few, the difference is taken off the sum, and not off every seed.
    auto is_rare = [&](Code letter) { return !letters_.is_kept(letter); };
    const Score rare = letters_.is_plain ? 0 : std::count_if(pair_.target, pair_.target + pair_.n, is_rare);
    const int least = least_for_a_seed(letters_.highest + 1);
    const int each = rare <= Score(bounds.size()) ? least_for_a_seed(0) : least;
    rebate = (rare * (each - least) * penalties_.unit + unit - 1) / unit;
    if (!each) return bounds;
    const std::vector<Span> places = find_seeds(int(bounds.size()) * kSeeds);
    for (size_t k = 0; k < bounds.size(); ++k) {
      const auto [least, near, far] = bound_of(int(k) * rows(), &places[k * kSeeds], each);
      bounds[k] = {least * penalties_.unit / unit, near, far * penalties_.unit / unit};
    }
    return bounds;
  }

 private:
  static constexpr int kSeeds = 16;
  // A seed has so many letters more than one that would occur about once by chance.
  static constexpr int kLongestSeed = 16, kSpareLetters = 4;
  static constexpr int kNear = 24;  // The seeds of a stretch are within so many diagonals of their median.

  // An insertion that breaks several seeds has a letter in each, and covers all but two of them.
  // Of the target's letters it considers those that the query's copy keeps, and those below `stop`.
  int least_for_a_seed(int stop) const {
    int least = penalties_.overhang ? seed_ * penalties_.overhang : Penalties::kMostDepth;
    for (int p = 0; p < penalties_.rules.pieces(); ++p) {
      const auto [open, extend] = penalties_.insertion[p];
      least = std::min({least, penalties_.deletion[p].open, (open + extend) / 2, seed_ * extend});
    }
    for (int a = 0; a <= letters_.highest && letters_.is_kept(a); ++a) {
      for (int b = 0; b <= letters_.highest && (letters_.is_kept(b) || b < stop); ++b) {
        if (a != b) least = std::min(least, penalties_.of(a, b));
      }
    }
    return least;
  }

  // Returns for each seed a span that holds the diagonals on which it occurs.
  std::vector<Span> find_seeds(int count) const {
    int bits = 10;
    while (1 << bits < 2 * count) ++bits;
    auto hash_of = [last = seed_ - 8](const Code* seed) {
      return (Comparable::word(seed) ^ Comparable::word(seed + last) << 2) * 0x9e3779b97f4a7c15ULL;
    };
    // Most places of the target are turned away by a bit, which stays in the cache. Equal seeds share the
    // entry of the first, and its `columns` are where they occur.
    std::vector<uint64_t> may_have(size_t(1) << (bits - 1));
    std::vector<int> table(size_t(1) << bits, -1), firsts(count);
    auto slot_of = [&](const Code* seed, uint64_t hash) {
      size_t slot = hash >> (64 - bits);
      while (table[slot] >= 0 && std::memcmp(letters_.query + size_t(table[slot]) * seed_, seed, seed_))
        slot = (slot + 1) % table.size();
      return slot;
    };
    for (int k = 0; k < count; ++k) {
      const Code* const seed = letters_.query + size_t(k) * seed_;
      const uint64_t hash = hash_of(seed), bit = hash >> (59 - bits);
      int& first = table[slot_of(seed, hash)];
      firsts[k] = first = first < 0 ? k : first, may_have[bit / 64] |= 1ULL << bit % 64;
    }
    std::vector<Span> columns(count), diagonals(count);
    const uint64_t* const filter = may_have.data();
    for (int start = 0, end = pair_.n - seed_ + 1; start < end; start += kAtOnce) {
      // Listing them first takes no branch.
      int passed[kAtOnce], size = 0;
      const Code* const target = letters_.target;
      for (int j = start, stop = std::min(start + kAtOnce, end), shift = 59 - bits; j < stop; ++j) {
        const uint64_t bit = hash_of(target + j) >> shift;
        passed[size] = j, size += filter[bit / 64] >> bit % 64 & 1;
      }
      for (const int* j = passed; j < passed + size; ++j) {
        const int k = table[slot_of(target + *j, hash_of(target + *j))];
        if (k >= 0) columns[k] = columns[k].with({*j, *j});
      }
      worker_.stop_check.tick(32 * kAtOnce);
    }
    for (int k = 0; k < count; ++k)
      diagonals[k] = {columns[firsts[k]].first - k * seed_, columns[firsts[k]].last - k * seed_};
    return diagonals;
  }

  Stretch bound_of(int row, const Span* places, int each) {
    int found[kSeeds], count = 0;
    for (int k = 0; k < kSeeds; ++k) {
      if (places[k].size()) found[count++] = places[k].first;
    }
    std::nth_element(found, found + count / 2, found + count);
    const int median = count ? found[count / 2] : 0;
    Span near;
    int kept = 0;
    for (int k = 0; k < kSeeds; ++k) {
      const Code* const seed = letters_.query + row + k * seed_;
      // A seed with a rare letter is set aside too.
      if (!letters_.is_plain && !letters_.is_kept(*std::max_element(seed, seed + seed_))) continue;
      if (places[k].size() && (places[k].first < median - kNear || places[k].last > median + kNear)) continue;
      ++kept, near = near.with(places[k]);
    }
    // A seed at either end may be broken by a letter of overhang, for next to nothing.
    const int all_broken = std::max(kept - 2 * (penalties_.overhang > 0), 0) * each;
    const bool is_inside = row + near.first >= 0 && row + near.first + rows() <= pair_.n;
    if (!near.size() || !all_broken) return {all_broken, near, all_broken};
    if (is_inside && !std::memcmp(letters_.query + row, letters_.target + row + near.first, rows()))
      return {0, near, all_broken};
    // It looks no further than the missing seeds would usually cost, and an edit or two that break none.
    const int edit = std::max(penalties_.insertion[Pieces > 1].open, letters_.mismatch);
    const int limit = std::min(all_broken - 1, (kSeeds - count) * 5 / 4 * edit + edit);
    // Each diagonal that a path strays from its whole seed costs a letter of a gap.
    const int drift = limit / penalties_.deletion[0].extend;
    const int first = std::max(row + near.first - drift, 0),
              stop = std::min(row + rows() + near.last + drift, pair_.n);
    const Pair part{pair_.query + row, pair_.target + first, rows(), stop - first, 0, kNoScore};
    const Comparable letters(penalties_, part, copies_);
    const Remaining remaining(penalties_, part);
    End end;
    Wavefronts<Pieces>(worker_, penalties_, part, letters, remaining, 1).find_end(limit, SIZE_MAX, end);
    const Score least = (rows() * penalties_.rules.highest - end.score) / penalties_.unit;
    return {std::min<Score>(least, limit + 1), near, all_broken};
  }

  static constexpr int kAtOnce = 1024;

  Worker& worker_;
  const Pair& pair_;
  const Comparable& letters_;
  const Penalties& penalties_;
  int seed_ = 8;
  Buffer copies_;
};

}  // namespace gpualign
