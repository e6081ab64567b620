// One sequence against many, with no list of pairs.
#pragma once

#include "wavefront.h"

namespace gpualign {

// MEETING in Python: one sequence, and a run of `others` that it meets, longest first. Those before
// `first_index` are outside a triangle. The score against index k goes to row `row_shift + k`.
struct Meeting {
  Score letters, row_shift;
  int length, first_index, first_other, others;
};

}  // namespace gpualign
