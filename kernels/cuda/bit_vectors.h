// One thread's table of edit distances or of longest common subsequences, in bit vectors.
//
// A bit is a row of the table, and a pass takes up to 256 rows across all columns. The query is padded above,
// so that its last row is a word's top bit.
#pragma once

#include "wavefront.h"

namespace gpualign {

using Word = unsigned long long;
constexpr int kWordBits = 64, kMostWords = 4;

struct FreeEnds {
  bool query_start, target_start, target_end;

  GA_INLINE static FreeEnds of(int flags) { return {bool(flags & 1), bool(flags & 2), bool(flags & 4)}; }
};

// Myers (1999), in Hyyrö's blocks. A carry is the step along a row: bit 0 for +1, and bit 1 for -1.
// A padding row repeats row 0: it matches all letters if that row is flat, and else none.
struct Edits {
  FreeEnds free;
  int last, least;  // in the table's last row

  struct Rows {
    Word plus, minus;
  };
  GA_INLINE bool padding_matches() const { return free.target_start; }
  GA_INLINE unsigned first_carry() const { return !free.target_start; }
  GA_INLINE Rows start(Word real) const { return {free.query_start ? 0 : real, 0}; }
  GA_INLINE int result() const { return free.target_end ? least : last; }
  GA_INLINE void note(unsigned up, unsigned down) { least = lesser(least, last += up - down); }

  GA_INLINE static void step(Rows& rows, Word match, Word& up, Word& down) {
    const Word vertical = match | rows.minus, equal = match | down;
    const Word horizontal = (((equal & rows.plus) + rows.plus) ^ rows.plus) | equal;
    const Word plus = rows.minus | ~(horizontal | rows.plus), minus = rows.plus & horizontal;
    const Word plus_above = plus << 1 | up, minus_above = minus << 1 | down;
    rows = {minus_above | ~(vertical | plus_above), plus_above & vertical};
    up = plus >> (kWordBits - 1), down = minus >> (kWordBits - 1);
  }
};

// Crochemore et al. (2001). A row's bit is clear where the common subsequence grows, and a carry
// says that it grows along the row.
struct Common {
  int length;

  using Rows = Word;
  GA_INLINE bool padding_matches() const { return false; }
  GA_INLINE unsigned first_carry() const { return 0; }
  GA_INLINE Rows start(Word) const { return ~Word(0); }
  GA_INLINE int result() const { return length; }
  GA_INLINE void note(unsigned up, unsigned) { length += up; }

  GA_INLINE static void step(Rows& rows, Word match, Word& up, Word&) {
    const Word matched = rows & match, sum = rows + matched + up;
    up = (matched | (rows & ~sum)) >> (kWordBits - 1);
    rows = sum | (rows ^ matched);
  }
};

// `Matches` loads the rows that each target letter matches, for one pass at a time.
template <class Matches>
struct BitTable {
  const Code *query, *target;
  int m, n;
  Matches matches;
  Code* carries;  // of this thread, a warp apart

  template <class Measure>
  GA_INLINE int measured(const Measure start) const {
    Measure measure = start;
    for (int left = greater(m, 1), done = 0; left > 0;) {
      const int words = lesser((left - 1) / kWordBits + 1, kMostWords), rows = (left - 1) % kWordBits + 1;
      // The first word takes the odd rows, so three words go as one and then two.
      const int taken = words == 3 ? 1 : words, after = left - rows - (taken - 1) * kWordBits;
      const int first_row = m - after - taken * kWordBits;
      measure = start;
      if (taken == 1) pass<1>(measure, first_row, done > 0, after > 0);
      else if (taken == 2) pass<2>(measure, first_row, done > 0, after > 0);
      else pass<kMostWords>(measure, first_row, done > 0, after > 0);
      left = after, ++done;
    }
    return measure.result();
  }

  template <int Words, class Measure>
  GA_INLINE void pass(Measure& measure, int first_row, bool has_above, bool has_below) const {
    matches.load(query, first_row, Words, measure.padding_matches());
    typename Measure::Rows rows[Words];
    GA_UNROLL
    for (int w = 0; w < Words; ++w) rows[w] = measure.start(~Word(0));
    if (first_row < 0) rows[0] = measure.start(m ? ~Word(0) << -first_row : 0);
    GA_ROLLED
    for (int j = 0; j < n; ++j) {
      const auto& match = matches.of(target[j]);
      const unsigned carry = has_above ? carries[j * kWarp] : measure.first_carry();
      Word up = carry & 1, down = carry >> 1;
      GA_UNROLL
      for (int w = 0; w < Words; ++w) Measure::step(rows[w], match[w], up, down);
      measure.note(unsigned(up), unsigned(down));
      if (has_below) carries[j * kWarp] = Code(up | down << 1);
    }
  }
};

}  // namespace gpualign
