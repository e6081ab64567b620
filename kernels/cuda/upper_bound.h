// A cheaper local table, whose scores are never lower than the true ones.
//
// One gap state G stands for both I and D, and for two columns at once. With P the paired scores of the two,
//
//   G = max(G from the left, G from above)       H[first] = max(P[first], G)
//   T = max(G, max(P) - open + extend)           H[second] = max(P[second], T)
//
// and T - extend goes on both down and to the right. By induction G is at least I and D in the first column
// and I in the second: a gap that reaches a later cell has lost at least one extension since these, or one
// opening since a pairing, and no opening costs less than an extension. T is at least D in the second column,
// for the same reason. The best local path ends in a pairing, so the peak of P is the bound.
//
// Two cells take 10 operations in place of 18.
#pragma once

#include "wavefront.h"

namespace gpualign {

template <class Lane, int Columns>
struct RelaxedStrip {
  Lane best[Columns], gaps[Columns / 2], corner;
  Lane reopen;  // extend - open
  Lane peak;

  GA_INLINE RelaxedStrip(const Costs<Lane>& costs, Lane reopen, Lane peak)
      : corner(costs.zero), reopen(reopen), peak(peak) {
    GA_UNROLL
    for (int c = 0; c < Columns; ++c) best[c] = gaps[c / 2] = costs.zero;
  }

  // It takes the place of Strip::descend.
  template <bool, class Scores, class Moves, class Fence>
  GA_INLINE void descend(Lane left, Gap<Lane>& deletion, const Scores& scores, const Costs<Lane>& costs,
                         Moves&, const Fence&) {
    Lane next = pair_up<true>(corner, scores[0], costs.zero), &gap = deletion.piece[0];
    corner = left;
    GA_UNROLL
    for (int c = 0; c < Columns; c += 2) {
      const Lane first = next, second = pair_up<true>(best[c], scores[c + 1], costs.zero),
                 higher = max(first, second);
      if (c + 2 < Columns) next = pair_up<true>(best[c + 1], scores[c + 2], costs.zero);
      peak = max(peak, higher);
      gap = max(gap, gaps[c / 2]);
      best[c] = max(first, gap);
      gap = add_max(higher, reopen, gap);
      best[c + 1] = max(second, gap);
      gaps[c / 2] = gap = add(gap, costs.extend[0]);
    }
  }
};

}  // namespace gpualign
