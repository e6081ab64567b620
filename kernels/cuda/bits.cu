// Edit distances and longest common subsequences of one query against many targets, in bit vectors.
//
// A warp takes the query and 32 targets.
#include "bit_vectors.h"
#include "target_list.h"

namespace gpualign {

// For each target letter, the rows of the pass that it matches. A warp's threads make this together.
struct SharedMatches {
  struct alignas(16) Rows {
    Word words[kMostWords];

    GA_INLINE Word operator[](int w) const { return words[w]; }
  };
  const Code* matching;  // for each target letter, 256 bytes: which query letters match it
  int letters;

  GA_INLINE void load(const Code* query, int first_row, int words, bool padding_matches) const {
    __syncwarp();
    GA_ROLLED
    for (int half = 0; half < 2 * words; ++half) {
      const int i = first_row + half * kWarp + threadIdx.x;
      const Code* const partners = matching + (i < 0 ? 0 : query[i]);
      GA_ROLLED
      for (int b = 0; b < letters; ++b) {
        const unsigned bits = __ballot_sync(kWholeWarp, i < 0 ? padding_matches : partners[b * 256]);
        if (threadIdx.x == 0) reinterpret_cast<unsigned*>(shared_table<Rows>()[b].words)[half] = bits;
      }
    }
    __syncwarp();
  }
  GA_INLINE const Rows& of(Code letter) const { return shared_table<Rows>()[letter]; }
};

// What the filters require of one query's paths, which have M matches and E other columns. SCAN_BOUNDS in
// Python has the same fields. No path has more matches than the common subsequence, or fewer edits than the
// distance. Shares are in units of 2^-30, rounded down, which only lets more pass.
struct ScanBounds {
  int query;
  int matches, edits;          // M is at least this, and E at most this; -1 where the edits are not bounded
  int share, longest_counted;  // M is at least this share of the target's first so many letters
  int identity;                // M / (M + E) is at least this

  GA_INLINE bool wants_common() const { return matches > 0 || share > 0; }
  GA_INLINE bool passes_common(Score common, int n) const {
    return common >= matches && common << 30 >= Score(share) * lesser(n, longest_counted);
  }
  GA_INLINE bool passes_both(Score common, Score distance) const {
    return distance <= edits && common << 30 >= identity * (common + distance);
  }
};

// Without `all_bounds`, each score is minus the distance. With them, the pairs that pass are appended to
// `candidates` as (query, target, distance); `found` counts on past `room`. A warp has `columns` of
// `carries`.
__global__ void __launch_bounds__(kWarp)
    scan_block(const Code* matching, int letters, int free_ends, const Code* queries, const Code* targets,
               const Score* target_offsets, const TargetList* lists, int list_count, const int* listed,
               int slices, Code* carries, int columns, unsigned* counter, Score* scores,
               const ScanBounds* all_bounds, unsigned long long* found, Score room, int* candidates) {
  const FreeEnds free = FreeEnds::of(free_ends);
  carries += Score(blockIdx.x) * columns * kWarp + threadIdx.x;

  for (unsigned item = blockIdx.x; item < unsigned(list_count) * slices; item = next_item(counter)) {
    const TargetList list = lists[item % list_count];
    const int first = item / list_count * kWarp, k = first + threadIdx.x;
    if (first >= list.count) continue;
    const int index = listed[list.first_target + lesser(k, list.count - 1)], m = list.length;
    const int n = int(target_offsets[index + 1] - target_offsets[index]), border = free.query_start ? 0 : m;
    bool passes = k < list.count && index >= list.first_index;
    BitTable<SharedMatches> tables{
        queries + list.letters, targets + target_offsets[index], m, n * passes, {matching, letters}, carries};

    const ScanBounds bounds = all_bounds ? all_bounds[item % list_count] : ScanBounds{};
    int common = lesser(m, n), distance = 0;
    if (bounds.wants_common()) {
      passes &= bounds.passes_common(common = tables.measured(Common{0}), n);
      tables.n *= passes;
    }
    if (bounds.edits >= 0 && __ballot_sync(kWholeWarp, passes))
      distance = tables.measured(Edits{free, border, border});

    if (passes && !all_bounds) {
      scores[list.row_shift + index] = -distance;
    } else if (passes && (bounds.edits < 0 || bounds.passes_both(common, distance))) {
      const Score place = atomicAdd(found, 1ull);
      if (place < room)
        candidates[3 * place] = bounds.query, candidates[3 * place + 1] = index,
                       candidates[3 * place + 2] = distance;
    }
  }
}

}  // namespace gpualign
