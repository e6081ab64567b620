// The edit distances of a list of pairs, in bit vectors. Each thread takes a pair.
#include "bit_vectors.h"
#include "table.h"

namespace gpualign {

// For each target letter, the rows of the pass that it matches. The words of a warp's threads stand side by
// side.
struct OwnMatches {
  struct Rows {
    const Word* first;

    GA_INLINE Word operator[](int w) const { return first[w * kWarp]; }
  };
  const unsigned* partners;  // for each query letter, a bit for each target letter that it matches
  int letters;

  GA_INLINE static Word* mine() { return shared_table<Word>() + threadIdx.x; }

  GA_INLINE void load(const Code* query, int first_row, int words, bool padding_matches) const {
    GA_ROLLED
    for (int w = 0; w < words; ++w, first_row += kWordBits) {
      Word* const word = mine() + w * kWarp;
      const int padding = greater(-first_row, 0);
      Word bit = padding < kWordBits ? Word(1) << padding : 0;
      GA_ROLLED
      for (int b = 0; b < letters; ++b) word[b * kMostWords * kWarp] = padding_matches ? bit - 1 : 0;
      GA_ROLLED
      for (const Code* letter = query + (first_row + padding); bit; bit <<= 1, ++letter) {
        GA_ROLLED
        for (unsigned left = partners[*letter]; left; left &= left - 1)
          word[(__ffs(left) - 1) * kMostWords * kWarp] |= bit;
      }
    }
  }
  GA_INLINE Rows of(Code letter) const { return {mine() + letter * kMostWords * kWarp}; }
};

// Each score is minus the distance. A warp takes the next pairs from `counter`, and has `columns` of
// `carries`.
__global__ void __launch_bounds__(kWarp)
    count_edits(const unsigned* partners, int letters, int free_ends, const Code* queries,
                const Code* targets, const Slot* pairs, int count, Code* carries, int columns,
                unsigned* counter, Score* scores) {
  const FreeEnds free = FreeEnds::of(free_ends);
  carries += Score(blockIdx.x) * columns * kWarp + threadIdx.x;
  for (int item = blockIdx.x; item * kWarp < count; item = next_item(counter)) {
    if (const int k = item * kWarp + threadIdx.x; k < count) {
      const Slot pair = pairs[k];
      const BitTable<OwnMatches> table{
          queries + pair.query, targets + pair.target, pair.m, pair.n, {partners, letters}, carries};
      const int border = free.query_start ? 0 : pair.m;
      scores[pair.row] = -table.measured(Edits{free, border, border});
    }
  }
}

}  // namespace gpualign
