// Picks the rows that can pass a cutoff and `--top`, so that no listed leave the device.
#include "wavefront.h"

namespace gpualign {

GA_INLINE int count_at_least(const Score* scores, int size, Score least) {
  int count = 0;
  for (int k = threadIdx.x; k < size; k += kWarp) count += scores[k] >= least;
  for (int apart = 1; apart < kWarp; apart *= 2) count += __shfl_xor_sync(kWholeWarp, count, apart);
  return count;
}

// A warp takes the rows from one of `starts` to the next, all of one query, and appends its first
// `top` best to `kept` as (row, score). No score is further than `bound` from 0, except kNoScore.
__global__ void __launch_bounds__(kWarp)
    select_rows(const Score* scores, const Score* starts, Score cutoff, int top, Score bound,
                unsigned* kept_count, Score* kept) {
  const Score first = starts[blockIdx.x];
  const int size = int(starts[blockIdx.x + 1] - first);
  scores += first;

  // Bisect for the lowest score among the top.
  Score least = cutoff;
  if (top < size && count_at_least(scores, size, greater(cutoff, -bound)) >= top) {
    least = greater(cutoff, -bound);
    for (Score most = bound; least < most;) {
      const Score middle = most - (most - least) / 2;
      if (count_at_least(scores, size, middle) >= top) least = middle;
      else most = middle - 1;
    }
  }
  const int above = count_at_least(scores, size, least + 1);
  const int total = lesser(count_at_least(scores, size, least), top);
  unsigned place =
      __shfl_sync(kWholeWarp, threadIdx.x == 0 && total ? atomicAdd(kept_count, unsigned(total)) : 0, 0);

  const unsigned before = (1u << threadIdx.x) - 1;
  for (int done = 0, ties_left = total - above; done < size; done += kWarp) {
    const int k = done + threadIdx.x;
    const Score score = k < size ? scores[k] : least - 1;
    const unsigned ties = __ballot_sync(kWholeWarp, score == least);
    const bool keeps = score > least || (score == least && __popc(ties & before) < ties_left);
    const unsigned keeping = __ballot_sync(kWholeWarp, keeps);
    if (keeps) {
      Score* entry = kept + 2 * Score(place + __popc(keeping & before));
      entry[0] = first + k, entry[1] = score;
    }
    place += __popc(keeping), ties_left -= __popc(ties);
  }
}

}  // namespace gpualign
