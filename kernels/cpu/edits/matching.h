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

// Where one sequence is much the longer, the other has a long subsequence in common with it by chance. So
// each letter of the longer that a path spans is charged `eighths` of a match, and the ends of that one are
// free.
//
// That needs no other recurrence: its border gains a match at the first so many of every eight letters, and
// the table is read after every eighth. A path's matches less its charge are then below what is read plus
// `eighths`.
struct Toll {
  int eighths = 0;
  bool is_on_query = false;

  bool gains_at(int letter) const { return letter % 8 < eighths; }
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
