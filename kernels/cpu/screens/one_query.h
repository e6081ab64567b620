// The longest common subsequence and the edit distance of one query against one target at a time,
// 64 rows a word, in a band and with early stops.
#pragma once

#include "../edits/myers.h"
#include "../runtime/threads.h"
#include "../simd/simd.h"
#include "requirements.h"

namespace gpualign {

class OneQuery {
 public:
  void load(Sequence query, const Matching& matching) {
    m_ = query.length, masks_.load(query, matching);
    plus_.resize(masks_.words), minus_.resize(masks_.words), bottoms_.resize(masks_.words);
  }

  // Returns an upper bound on the matches of any path in the band. It may stop once that is below `least`.
  int common(Sequence target, Band band, int least, StopCheck& stop_check) {
    uint64_t* const flat = plus_.data();  // the rows that gain nothing on the row above
    std::fill_n(flat, masks_.words, ~0ULL);
    int found = 0, behind = 0;
    for (int done = 0, kept = 0; done < target.length && m_; done += kColumnsPerLook) {
      const int stop = std::min(done + kColumnsPerLook, target.length);
      const int first = word_of(done + 1 - band.above), last = word_of(stop + band.below);
      for (int j = done; j < stop; ++j) next_column(target.codes[j], first, last, 0);
      for (; kept < first; ++kept) behind += __builtin_popcountll(~flat[kept]);
      found = behind;
      for (int w = first; w <= last; ++w) found += __builtin_popcountll(~flat[w]);
      // Each further column adds one match at most.
      if (found + target.length - stop < least) break;
      stop_check.tick((last - first + 1) * 64LL * kColumnsPerLook);
    }
    return found;
  }

  // Does the same for the matches less a toll, which must not be 0.
  int common(Sequence target, Band band, Toll toll, StopCheck& stop_check) {
    uint64_t* const flat = plus_.data();
    std::fill_n(flat, masks_.words, toll.is_on_query ? ~(kEveryByte * ((1 << toll.eighths) - 1)) : ~0ULL);
    int so_far = 0, most = 0;
    auto read = [&](int gains) { most = std::max(most, so_far += gains - toll.eighths); };
    for (int done = 0; done < target.length && m_; done += 8) {
      const int first = word_of(done + 1 - band.above), last = word_of(done + 8 + band.below);
      int gains = 0;
      for (int j = done; j < std::min(done + 8, target.length); ++j)
        gains += next_column(target.codes[j], first, last, !toll.is_on_query && toll.gains_at(j));
      if (!toll.is_on_query) read(gains);
      stop_check.tick((last - first + 1) * 64LL * 8);
    }
    for (int k = 0; k < 8 * masks_.words && toll.is_on_query; ++k)
      read(__builtin_popcountll(~flat[k / 8] >> k % 8 * 8 & 0xff));
    return most;
  }

  // Returns no less than the edit distance, and no more than the edits of any path in the band that has at
  // most `most`.
  int distance(Sequence target, Band band, FreeEnds free, int most, StopCheck& stop_check) {
    if (!m_) return free.target_start || free.target_end ? 0 : target.length;
    if (masks_.words == 1 && !free.target_start && !free.target_end) return whole_distance(target);
    int last = -1, least = free.target_end || !target.length ? m_ : kUnlimited;
    auto add_word = [&] {
      ++last, plus_[last] = ~0ULL << (last ? 0 : masks_.padding), minus_[last] = 0;
      bottoms_[last] = last ? bottoms_[last - 1] + 64 : 64 - masks_.padding;
    };
    while (last < word_of(band.below)) add_word();
    // Under a free start, rows that match anything hand down the top row's zeros.
    const uint64_t open = free.target_start ? (1ULL << masks_.padding) - 1 : 0;
    for (int j = 1; j <= target.length; ++j) {
      const int first = word_of(j - band.above);
      // Distances never fall along a path, so one within the limit enters a word from a cell within it.
      if (last < word_of(j + band.below) && bottoms_[last] <= most) add_word();
      if (first > last) break;
      const uint64_t* equal = masks_.of(target.codes[j - 1]);
      uint64_t rises = first > 0 || !free.target_start, falls = 0;
      for (int w = first; w <= last; ++w) {
        myers_step(w ? equal[w] : equal[0] | open, plus_[w], minus_[w], rises, falls);
        bottoms_[w] += Score(rises - falls);
      }
      if (last == masks_.words - 1 && (free.target_end || j == target.length))
        least = int(std::min<Score>(least, bottoms_[last]));
      if (j % kColumnsPerLook) continue;
      auto is_past = [&](int w) { return bottoms_[w] - __builtin_popcountll(plus_[w]) > most; };
      while (last > first && is_past(last)) --last;
      if (is_past(last) && (j > band.above || !free.target_start)) break;
      stop_check.tick((last - first + 1) * 64LL * kColumnsPerLook);
    }
    return least;
  }

 private:
  // Whether to stop early is checked after this many columns, which cost several times as much as the check.
  static constexpr int kColumnsPerLook = 16;

  // Takes what the common subsequence gains along the top of some words, and returns that along their bottom.
  GA_INLINE int next_column(Code letter, int first, int last, uint64_t carry) {
    const uint64_t* const equal = masks_.of(letter);
    uint64_t* const flat = plus_.data();
    for (int w = first; w <= last; ++w) {
      const uint64_t old = flat[w], gains = old & equal[w], sum = old + gains + carry;
      carry = (gains | (old & ~sum)) >> 63;
      flat[w] = sum | (old ^ gains);
    }
    return int(carry);
  }

  int whole_distance(Sequence target) const {
    const uint64_t* masks = masks_.of(0);
    uint64_t plus = ~0ULL << masks_.padding, minus = 0;
    for (int j = 0; j < target.length; ++j) {
      uint64_t rises = 1, falls = 0;
      myers_step(masks[target.codes[j]], plus, minus, rises, falls);
    }
    return target.length + __builtin_popcountll(plus) - __builtin_popcountll(minus);
  }

  int word_of(Score row) const {
    return int(std::clamp<Score>((masks_.padding + row - 1) >> 6, 0, masks_.words - 1));
  }

  int m_ = 0;
  MatchMasks masks_;
  std::vector<uint64_t> plus_, minus_;
  std::vector<Score> bottoms_;  // the distance in each word's last row
};

}  // namespace gpualign
