// The walk back through the moves of a box of tiles.
#include "../walk.h"
#include "box.h"

namespace gpualign {

// WALKER in Python. The host sets `at` and `text`, and reads how far the walk has come.
struct Walker {
  End at;
  Score text;  // where its CIGAR ends
  int started, finished;
  Path path;
  Walk walk;
};
static_assert(sizeof(Walker) == 120 && sizeof(End) == 16);

// Every thread of a warp keeps the same walk, and only the first writes its characters.
struct FirstThreadText {
  char* end;
};

GA_INLINE void write_at(FirstThreadText text, int place, char character) {
  if (threadIdx.x == 0) text.end[place] = character;
}

template <class Lane>
struct BoxMoves {
  using Words = MoveWords<Lane, kLaneColumns>;

  // The moves of one cell, as a Walk reads them.
  struct Cell {
    unsigned bits;

    GA_INLINE bool has(Move move, int = 0, int = 0) const { return bits >> move & 1; }
    GA_INLINE Cell of_lane(int lane) const { return {__shfl_sync(kWholeWarp, bits, lane)}; }
  };

  const Words* words;
  const bool* postponed;  // null outside local mode
  const Box& box;
  Tiling tiling;
  int padding, strip_bits;  // A strip has 2^strip_bits columns.

  // Returns false if the cell is outside the table or the box, or its tile has no moves yet.
  GA_INLINE bool read(int i, int j, Cell& cell) const {
    if (i <= 0 || j <= 0) return false;
    const unsigned column = j - 1 + padding, within = column % kTileWidth, b = column / kTileWidth;
    const unsigned step = i - 1 + b * tiling.shear() + (within >> strip_bits), a = step / tiling.height;
    if (int(a) < box.top || int(b) < box.left) return false;
    const Score tile = box.moves_of(a - box.top, b - box.left);
    const Score place = tile * tiling.height + (step - a * tiling.height);
    const unsigned bit = within % kLaneColumns * Words::kPerCell;
    cell.bits = words[place * kWarp + within / kLaneColumns].words[bit / 32] >> bit % 32;
    return !(postponed && postponed[tile]);
  }
};

// Takes a run's substitutions off the score of a local walk, which stops at 0. Far from there it takes off
// the most that they could be, and each thread keeps its `excess` until the sum is needed.
struct Countdown {
  Score excess = 0;

  // Returns how much of the run lies before the stop. `entry` is the score of this thread's pair.
  GA_INLINE int take(Score& score, int run, int entry, Score highest) {
    const int lane = threadIdx.x;
    if (score <= run * highest) settle(score);
    if (score > run * highest) {
      score -= run * highest, excess += lane < run ? highest - entry : 0;
      return run;
    }
    const Score sum = sum_up_to_here(lane < run ? entry : 0);
    if (const unsigned stops = __ballot_sync(kWholeWarp, lane < run && sum == score)) run = __ffs(stops);
    if (run) score -= __shfl_sync(kWholeWarp, sum, run - 1);
    return run;
  }

  GA_INLINE void settle(Score& score) {
    score += __shfl_sync(kWholeWarp, sum_up_to_here(excess), kWarp - 1), excess = 0;
  }

  GA_INLINE static Score sum_up_to_here(Score sum) {
    GA_ROLLED
    for (int apart = 1; apart < kWarp; apart *= 2)
      sum += __shfl_up_sync(kWholeWarp, sum, apart) * (threadIdx.x >= apart);
    return sum;
  }
};

// Most gaps end within so many steps, and the cell in which one ends also begins the next diagonal.
constexpr int kShortGap = 3;

// Each thread reads one cell of the gap that the walk is in. Returns false if the walk cannot go on.
template <class Lane>
GA_INLINE bool follow_long_gap(Walk& walk, const Rules& rules, const BoxMoves<Lane>& cells,
                               FirstThreadText text_end) {
  const int down = walk.gap == 'I', lane = threadIdx.x, piece = Lane::kPieces > 1 && walk.is_short;
  typename BoxMoves<Lane>::Cell cell{};
  const unsigned inside =
      __ballot_sync(kWholeWarp, cells.read(walk.i - lane * down, walk.j - lane * !down, cell));
  const unsigned stops = ~inside | __ballot_sync(kWholeWarp, cell.has(walk.opening(piece)));
  const int run = stops ? __ffs(stops) - 1 : kWarp;
  walk.i -= run * down, walk.j -= run * !down, walk.score += run * rules.extend(piece);
  walk.put(walk.gap, run, text_end);
  if (run == kWarp) return true;
  return inside >> run & 1 && walk.end_gap<Lane::kPieces>(rules, cell.of_lane(run));
}

// A warp walks out of each box, or up to a postponed tile; with no `moves`, it only finishes a path that has
// no cell. Int32 stands for every lane with one gap state.
template <class Lane, int Columns>
__global__ void __launch_bounds__(kWarp)
    walk_tiles(const Rules* shared_rules, const int* matrix, const Code* queries, const Code* targets,
               const Box* boxes, int height, int strips, const MoveWords<Lane, Columns>* moves,
               const bool* postponed, Walker* walkers, char* text) {
  const Box box = boxes[blockIdx.x];
  Walker* const walker = walkers + blockIdx.x;
  if (walker->finished) return;
  const Rules rules = *shared_rules;  // which the characters that the walk writes cannot change
  const Code *query = queries + box.pair.query, *target = targets + box.pair.target;
  const int* const profile = rules.profile_at(matrix, box.pair.query);
  const BoxMoves<Lane> cells{
      moves, postponed, box, {height, strips}, box.columns() - box.pair.n, __ffs(kTileWidth / strips) - 1};
  const int lane = threadIdx.x;
  const FirstThreadText text_end{text + walker->text};
  Walk walk = walker->started ? walker->walk : Walk::from(walker->at);
  Countdown countdown;
  // Each thread reads one cell of the diagonal that leads back from the walk's.
  for (bool goes_on = moves && walk.inside(rules, 0, 0); goes_on;) {
    if (walk.gap && walk.run >= kShortGap) {
      goes_on = follow_long_gap(walk, rules, cells, text_end) && walk.inside(rules, 0, 0);
      continue;
    }
    typename BoxMoves<Lane>::Cell cell{};
    const int i = walk.i - lane, j = walk.j - lane;
    const unsigned inside = __ballot_sync(kWholeWarp, cells.read(i, j, cell));
    if (!(inside & 1)) break;
    const unsigned others = ~(inside & __ballot_sync(kWholeWarp, cell.has(kFromDiagonal)));
    walk.end_gap<Lane::kPieces>(rules, cell.of_lane(0));
    if (!(goes_on = walk.inside(rules, 0, 0))) break;

    int run = walk.gap ? 0 : others ? __ffs(others) - 1 : kWarp;
    const Code a = lane < run ? query[i - 1] : 0, b = lane < run ? target[j - 1] : 0;
    if (rules.local) {
      const int* scores =
          profile && lane < run ? profile + (i - 1) * rules.letters : matrix + a * rules.letters;
      run = countdown.take(walk.score, run, scores[b], rules.highest);
    }
    unsigned same = __ballot_sync(kWholeWarp, rules.match(matrix, a, b));
    for (int left = run, count; left > 0; same >>= count % kWarp, left -= count) {
      const unsigned changes = same & 1 ? ~same : same;
      count = changes ? lesser(__ffs(changes) - 1, left) : left;
      walk.put(same & 1 ? '=' : 'X', count, text_end);
    }
    walk.i -= run, walk.j -= run;

    if (run < kWarp && inside >> run & 1 && walk.inside(rules, 0, 0))
      walk.follow_gap<Lane::kPieces>(rules, cell.of_lane(run), text_end);
    goes_on = walk.inside(rules, 0, 0);
  }
  if (rules.local) countdown.settle(walk.score);
  __syncwarp();
  if (lane > 0) return;
  walker->started = 1;
  walker->finished = !walk.inside(rules, 0, 0);
  walker->at.i = walk.i, walker->at.j = walk.j;
  if (walker->finished) walker->path = walk.finish(rules, text_end);
  walker->walk = walk;
}

}  // namespace gpualign
