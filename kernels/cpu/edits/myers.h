// One step of Myers' bit vectors, in Hyyrö's form. A word holds 64 rows of a column as differences from the
// row above: `plus` has the rows that are one more, `minus` those that are one less.
#pragma once

#include "../simd/simd.h"
#include "matching.h"

namespace gpualign {

// Moves one word right by a column. `rises` and `falls` carry the change along the row above it
// in, and that along its own last row out. Returns the rows that equal their diagonal neighbours.
template <class Word>
GA_INLINE Word myers_step(Word equal, Word& plus, Word& minus, Word& rises, Word& falls) {
  const Word known = bitwise<kAny>(equal, falls, minus);
  const Word same = bitwise<kFirstOrOneOther>(known, (known & plus) + plus, plus);
  const Word up = bitwise<kFirstOrNoOther>(minus, same, plus), down = plus & same;
  const Word up_above = (up + up) | rises, down_above = (down + down) | falls;
  rises = up >> 63, falls = down >> 63;
  plus = bitwise<kFirstOrNoOther>(down_above, same, up_above);
  minus = up_above & same;
  return same;
}

// For each target letter, the rows of a query that it matches. The query ends in the last bit of its last
// word, so its first word begins with some rows of padding, which match nothing.
class MatchMasks {
 public:
  void load(Sequence query, const Matching& matching) {
    words = (query.length + 63) / 64, padding = 64 * words - query.length;
    masks_.assign(size_t(matching.letters()) * words, 0);
    for (int i = 0, row = padding; i < query.length; ++i, ++row) {
      for (int b : matching.of_query[query.codes[i]])
        masks_[size_t(b) * words + row / 64] |= 1ULL << row % 64;
    }
  }
  const uint64_t* of(Code letter) const { return masks_.data() + size_t(letter) * words; }

  int words = 0, padding = 0;

 private:
  std::vector<uint64_t> masks_;
};

}  // namespace gpualign
