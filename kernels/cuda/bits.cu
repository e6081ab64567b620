// Edit distances and longest common subsequences of one query against many targets, in bit vectors.
//
// A warp takes the query and 32 targets. A bit is a row of the table, and a pass takes up to 256
// rows across all columns. The query is padded above, so that its last row is a word's top bit.
#include "target_list.h"

namespace gpualign {

using Word = unsigned long long;
constexpr int kWordBits = 64, kMostWords = 4;

// For each target letter, the rows of the pass that it matches.
struct alignas(16) Matches {
  Word words[kMostWords];
};

struct FreeEnds {
  bool query_start, target_start, target_end;
};

// Myers (1999), in Hyyrö's blocks. A carry is the step along a row: bit 0 for +1, and bit 1 for -1.
// A padding row repeats row 0: it matches all letters if that row is flat, and else none.
struct Edits {
  FreeEnds free;
  int last, least;  // in the table's last row

  struct Rows {
    Word plus, minus;
  };
  GA_INLINE bool padding_matches() const { return free.target_start; }
  GA_INLINE unsigned first_carry() const { return !free.target_start; }
  GA_INLINE Rows start(Word real) const { return {free.query_start ? 0 : real, 0}; }
  GA_INLINE int result() const { return free.target_end ? least : last; }
  GA_INLINE void note(unsigned up, unsigned down) { least = lesser(least, last += up - down); }

  GA_INLINE static void step(Rows& rows, Word match, Word& up, Word& down) {
    const Word vertical = match | rows.minus, equal = match | down;
    const Word horizontal = (((equal & rows.plus) + rows.plus) ^ rows.plus) | equal;
    const Word plus = rows.minus | ~(horizontal | rows.plus), minus = rows.plus & horizontal;
    const Word plus_above = plus << 1 | up, minus_above = minus << 1 | down;
    rows = {minus_above | ~(vertical | plus_above), plus_above & vertical};
    up = plus >> (kWordBits - 1), down = minus >> (kWordBits - 1);
  }
};

// Crochemore et al. (2001). A row's bit is clear where the common subsequence grows, and a carry
// says that it grows along the row.
struct Common {
  int length;

  using Rows = Word;
  GA_INLINE bool padding_matches() const { return false; }
  GA_INLINE unsigned first_carry() const { return 0; }
  GA_INLINE Rows start(Word) const { return ~Word(0); }
  GA_INLINE int result() const { return length; }
  GA_INLINE void note(unsigned up, unsigned) { length += up; }

  GA_INLINE static void step(Rows& rows, Word match, Word& up, Word&) {
    const Word matched = rows & match, sum = rows + matched + up;
    up = (matched | (rows & ~sum)) >> (kWordBits - 1);
    rows = sum | (rows ^ matched);
  }
};

struct Tables {
  const Code *query, *target;
  int m, n;
  const Code* matching;  // for each target letter, 256 bytes: which query letters match it
  int letters;
  Code* carries;  // of this thread, a warp apart

  template <class Measure>
  GA_INLINE int measured(const Measure start) const {
    Measure measure = start;
    for (int left = greater(m, 1), done = 0; left > 0;) {
      const int words = lesser((left - 1) / kWordBits + 1, kMostWords), rows = (left - 1) % kWordBits + 1;
      // The first word takes the odd rows, so three words go as one and then two.
      const int taken = words == 3 ? 1 : words, after = left - rows - (taken - 1) * kWordBits;
      const int first_row = m - after - taken * kWordBits;
      measure = start;
      if (taken == 1) pass<1>(measure, first_row, done > 0, after > 0);
      else if (taken == 2) pass<2>(measure, first_row, done > 0, after > 0);
      else pass<kMostWords>(measure, first_row, done > 0, after > 0);
      left = after, ++done;
    }
    return measure.result();
  }

  template <int Words, class Measure>
  GA_INLINE void pass(Measure& measure, int first_row, bool has_above, bool has_below) const {
    Matches* const matches = shared_table<Matches>();
    __syncwarp();
    GA_ROLLED
    for (int half = 0; half < 2 * Words; ++half) {
      const int i = first_row + half * kWarp + threadIdx.x;
      const Code* const partners = matching + (i < 0 ? 0 : query[i]);
      GA_ROLLED
      for (int b = 0; b < letters; ++b) {
        const unsigned bits =
            __ballot_sync(kWholeWarp, i < 0 ? measure.padding_matches() : partners[b * 256]);
        if (threadIdx.x == 0) reinterpret_cast<unsigned*>(matches[b].words)[half] = bits;
      }
    }
    __syncwarp();

    typename Measure::Rows rows[Words];
    GA_UNROLL
    for (int w = 0; w < Words; ++w) rows[w] = measure.start(~Word(0));
    if (first_row < 0) rows[0] = measure.start(m ? ~Word(0) << -first_row : 0);
    GA_ROLLED
    for (int j = 0; j < n; ++j) {
      const Matches& match = matches[target[j]];
      const unsigned carry = has_above ? carries[j * kWarp] : measure.first_carry();
      Word up = carry & 1, down = carry >> 1;
      GA_UNROLL
      for (int w = 0; w < Words; ++w) Measure::step(rows[w], match.words[w], up, down);
      measure.note(unsigned(up), unsigned(down));
      if (has_below) carries[j * kWarp] = Code(up | down << 1);
    }
  }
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
  const FreeEnds free{bool(free_ends & 1), bool(free_ends & 2), bool(free_ends & 4)};
  carries += Score(blockIdx.x) * columns * kWarp + threadIdx.x;

  for (unsigned item = blockIdx.x; item < unsigned(list_count) * slices; item = next_item(counter)) {
    const TargetList list = lists[item % list_count];
    const int first = item / list_count * kWarp, k = first + threadIdx.x;
    if (first >= list.count) continue;
    const int index = listed[list.first_target + lesser(k, list.count - 1)], m = list.length;
    const int n = int(target_offsets[index + 1] - target_offsets[index]), border = free.query_start ? 0 : m;
    bool passes = k < list.count && index >= list.first_index;
    Tables tables{
        queries + list.letters, targets + target_offsets[index], m, n * passes, matching, letters, carries};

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
