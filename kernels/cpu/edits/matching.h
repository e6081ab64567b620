// What the kernels that count matches and edits have in common.
#pragma once

#include "../task.h"

namespace gpualign {

struct Sequence {
  const Code* codes;
  int length;
};

// The cells (i, j) with -below <= j - i <= above.
struct Band {
  int below, above;
};

struct FreeEnds {
  bool query_start, target_start, target_end;
};

// Which letters match, as lists: under --ambiguity a letter has several partners, or none.
struct Matching {
  std::vector<std::vector<Code>> of_query, of_target;

  template <class Matches>
  Matching(int letters, Matches matches) : of_query(letters), of_target(letters) {
    for (int a = 0; a < letters; ++a) {
      for (int b = 0; b < letters; ++b) {
        if (matches(a, b)) of_query[a].push_back(Code(b)), of_target[b].push_back(Code(a));
      }
    }
  }
  int letters() const { return int(of_query.size()); }
};

}  // namespace gpualign
