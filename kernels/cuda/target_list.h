// One sequence against many, with no list of pairs.
#pragma once

#include "wavefront.h"

namespace gpualign {

// One query and a run of `count` targets, longest first. TARGET_LIST in Python has the same fields. Targets
// before `first_index` are outside a triangle. The score against target k goes to row `row_shift + k`.
struct TargetList {
  Score letters, row_shift;
  int length, first_index, first_target, count;
};

}  // namespace gpualign
