// A score that a long pair is sure to reach: that of the best path within a narrow, moving band.
//
// A warp holds 32 cells of an anti-diagonal of the tilted table, and takes every third step towards
// its better end. Two gaps lead from any cell to the last, and free ends only add to a score.
#include "table.h"

namespace gpualign {

__global__ void __launch_bounds__(kWarp)
    bound_pairs(const Rules* rules, const int* matrix, const Code* queries, const Code* targets,
                const Slot* pairs, Score* floors) {
  constexpr int kNone = Int32::kMinusInfinity;
  const Slot pair = pairs[blockIdx.x];
  const Code *query = queries + pair.query, *target = targets + pair.target;
  const int lane = threadIdx.x, open = int(rules->gap_extend - rules->gap_open);
  const unsigned stride = unsigned(rules->letters) + 1;

  // Rows and columns count from -1, as places in the sequences.
  int i = lane - kWarp / 2 - 1, j = -2 - i;
  int best = lane == kWarp / 2 ? 0 : kNone, insertion = best + open, deletion = best + open;
  int above = kNone, beside = kNone, highest = 0;
  auto fill = [&](int diagonal) {
    best = max3(Int32{insertion}, Int32{deletion}, Int32{kNone}).bits;
    if (unsigned(i) < unsigned(pair.m) && unsigned(j) < unsigned(pair.n))
      best = greater(best, diagonal + matrix[query[unsigned(i)] * stride + target[unsigned(j)]]);
    insertion = greater(insertion, best + open), deletion = greater(deletion, best + open);
  };
  auto go_down = [&] {
    const int diagonal = beside;
    ++i, above = best;
    beside = __shfl_down_sync(kWholeWarp, best, 1), deletion = __shfl_down_sync(kWholeWarp, deletion, 1);
    if (lane == kWarp - 1) beside = deletion = kNone;
    fill(diagonal);
  };
  auto go_right = [&] {
    const int diagonal = above;
    ++j, beside = best;
    above = from_left(best), insertion = from_left(insertion);
    if (lane == 0) above = insertion = kNone;
    fill(diagonal);
  };
  GA_ROLLED
  for (int left = pair.m + pair.n; left > 0; left -= 3) {
    const int top = __shfl_sync(kWholeWarp, best, 0), bottom = __shfl_sync(kWholeWarp, best, kWarp - 1);
    if (bottom + (left & 1) > top) go_down();
    else go_right();
    go_down(), go_right();
    highest = greater(highest, best);
  }
  highest = warp_max(highest);
  if (lane == 0) floors[blockIdx.x] = rules->untilted(highest + 2 * open, pair.m, pair.n);
}

}  // namespace gpualign
