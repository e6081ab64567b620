// One step of Myers' bit vectors. A word holds 64 rows of a column as differences from the row
// above: `plus` has the rows that are one more, `minus` those that are one less.
#pragma once

#include "../../recurrence.h"

namespace gpualign {

// Moves one word right by a column. `rises` and `falls` carry the change along the row above it
// in, and that along its own last row out. Returns the rows that equal their diagonal neighbours.
template <class Word>
GA_INLINE Word myers_step(Word equal, Word& plus, Word& minus, Word& rises, Word& falls) {
  Word vertical = equal | minus;
  equal |= falls;
  Word horizontal = (((equal & plus) + plus) ^ plus) | equal;
  Word same = horizontal | minus, up = minus | ~(horizontal | plus), down = plus & horizontal;
  Word up_above = (up + up) | rises, down_above = (down + down) | falls;
  rises = up >> 63, falls = down >> 63;
  plus = down_above | ~(vertical | up_above);
  minus = up_above & vertical;
  return same;
}

}  // namespace gpualign
