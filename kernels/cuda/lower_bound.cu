// A score that a long pair is sure to reach: that of the best path within a narrow, moving band.
//
// A warp holds 32 cells of an anti-diagonal of the tilted table, and takes every third step towards
// its better end. One warp goes from the start to the middle, and another from the end. The host joins the
// two.
#include "table.h"

namespace gpualign {

// `halves` gets the tilted score of each warp's path, and the letters of the two sequences that it lies
// within.
__global__ void __launch_bounds__(kWarp)
    bound_pairs(const Rules* rules, const int* matrix, const Code* queries, const Code* targets,
                const Slot* pairs, End* halves) {
  constexpr int kNone = Int32::kMinusInfinity;
  const Slot pair = pairs[blockIdx.x / 2];
  const int is_backwards = blockIdx.x % 2, direction = 1 - 2 * is_backwards;
  const Code *query = queries + pair.query + is_backwards * (pair.m - 1),
             *target = targets + pair.target + is_backwards * (pair.n - 1);
  const int lane = threadIdx.x, open = int(rules->gap_extend - rules->gap_open);
  const unsigned stride = unsigned(rules->letters) + 1;

  // Rows and columns count from -1, as places in the sequences.
  int i = lane - kWarp / 2 - 1, j = -2 - i;
  int best = lane == kWarp / 2 ? 0 : kNone, insertion = best + open, deletion = best + open;
  int above = kNone, beside = kNone, highest = 0;
  // A cell outside the table pairs the padding letter, which in this matrix costs more than two gaps.
  auto any_letter = [&](const Code* letters, int place, int length) {
    return unsigned(place) < unsigned(length) ? letters[place * direction] : stride - 1;
  };
  auto inner_letter = [&](const Code* letters, int place, int) { return letters[place * direction]; };
  unsigned row = any_letter(query, i, pair.m) * stride, column = any_letter(target, j, pair.n);
  auto fill = [&](int diagonal) {
    best = greater(greater(insertion, deletion), greater(diagonal, kNone) + matrix[row + column]);
    insertion = greater(insertion, best + open), deletion = greater(deletion, best + open);
  };
  auto go_down = [&](auto letter) {
    const int diagonal = beside;
    row = letter(query, ++i, pair.m) * stride, above = best;
    beside = __shfl_down_sync(kWholeWarp, best, 1), deletion = __shfl_down_sync(kWholeWarp, deletion, 1);
    if (lane == kWarp - 1) beside = deletion = kNone;
    fill(diagonal);
  };
  auto go_right = [&](auto letter) {
    const int diagonal = above;
    column = letter(target, ++j, pair.n), beside = best;
    above = from_left(best), insertion = from_left(insertion);
    if (lane == 0) above = insertion = kNone;
    fill(diagonal);
  };
  int left = (pair.m + pair.n) / 2;
  auto take_three_steps = [&](auto letter) {
    const int top = __shfl_sync(kWholeWarp, best, 0), bottom = __shfl_sync(kWholeWarp, best, kWarp - 1);
    if (bottom + (left & 1) > top) go_down(letter);
    else go_right(letter);
    go_down(letter), go_right(letter);
    highest = greater(highest, best), left -= 3;
  };
  GA_ROLLED
  while (left > 0) {
    take_three_steps(any_letter);
    // Three steps cross at most two rows and two columns, so for a while the band surely stays in the table.
    const int room = -warp_max(-(lesser(i, j) < 0 ? 0 : lesser(pair.m - 1 - i, pair.n - 1 - j)));
    GA_ROLLED
    for (int turns = lesser(room / 2, left / 3); turns > 0; --turns) take_three_steps(inner_letter);
  }
  End end{highest, lesser(greater(i + 1, 0), pair.m), lesser(greater(j + 1, 0), pair.n)};
  Group::of(kWarp).agree(end);
  if (lane == 0) halves[blockIdx.x] = end;
}

}  // namespace gpualign
