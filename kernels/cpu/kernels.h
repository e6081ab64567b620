// The kernels that chooser.h chooses among, and what each can take.
#pragma once

#include <limits>

#include "runtime/worker.h"

namespace gpualign {

// Lanes write the moves of all their pairs at once. Past this size, which is about that of a last-level cache
// or two, they wait for memory.
constexpr size_t kLaneMoveBytes = 64 << 20;

// Rows and columns of the best cell are kept in 16-bit lanes.
constexpr int kLongestInLanes = std::numeric_limits<int16_t>::max() - kColumns;

// From this length on both sides, the wave's band is likely to save more than full lanes do.
constexpr int kShortestAlone = 4096;

inline bool goes_alone(const Pair& pair) {
  return std::min(pair.m, pair.n) >= kShortestAlone || std::max(pair.m, pair.n) > kLongestInLanes;
}

template <class T>
Range range_of(const Rules& rules) {
  return Range(rules, std::numeric_limits<T>::min(), std::numeric_limits<T>::max(),
               std::is_same_v<T, int8_t>);
}

constexpr int strips_in(int columns) { return (columns + kColumns - 1) / kColumns; }

// In a square of the tilted table no score is more than a gap's opening and a diagonal of best pairs
// above its corner's. A gap leads from any cell of the edge that a path enters by to that corner.
inline bool suits_bytes(const Rules& rules) {
  return !rules.local && rules.pieces() == 1 &&
         range_of<uint8_t>(rules).zero + kColumns * rules.tilted(rules.highest) + rules.gap_open <= UINT8_MAX;
}

// What a sweep of the lanes should find. kEnd is a cell at or a little past the end of a local path: the pair
// is then cut there, and traced later.
enum class Wanted { kScore, kEnd, kMoves };

// Aligns one pair in each lane of type T. The pairs must not be empty, and come longest target first. Returns
// those that need wider lanes, or moves that were not asked for. Signed bytes are for local mode, and give
// moves only for pairs that have their scores as their floors. Unsigned ones are for the other modes.
// Two-piece costs need lanes of two bytes, and no shared query.
template <class T, template <class> class Scorer>
std::vector<Pair> align_in_lanes(Worker& worker, const std::vector<Pair>& pairs, Wanted wanted);

// Returns the longest sequence that the banded kernel can take, or 0 if it cannot take this scoring. A score
// and what may yet be added to it must fit a lane together.
inline int longest_in_bands(const Rules& rules) {
  if (rules.head_start || rules.pieces() > 1 || rules.band >= 0 || rules.profiles) return 0;
  const Score step = std::max(rules.tilted(rules.highest) + rules.gap_extend, 1LL);
  return int(std::clamp<Score>(range_of<int16_t>(rules).ceiling / step, 0, kLongestInLanes / 2));
}

// Aligns similar pairs, none of them empty. Returns those that are too unlike, or too long, for a band.
template <template <class> class Scorer>
std::vector<Pair> align_in_bands(Worker& worker, const std::vector<Pair>& pairs);

// Some queries against the same targets, the longest target first. Each target has a pair for every query.
struct PairGrid {
  static constexpr int64_t kNoRow = -1;  // This is the row of a pair that is not wanted.

  int queries = 1;
  std::vector<Pair> pairs;
};

// Says whether the task asks for local scores above some floor, under a scoring whose bounds fit a byte.
bool suits_upper_bounds(const Task& task);

// Reports the pairs that an upper bound puts below their floors. It postpones the others, cut down to the
// part where a path could reach theirs. Returns false, with nothing done, where such bounds have not been
// paying.
bool rule_out_by_upper_bounds(Worker& worker, const PairGrid& grid);

// Aligns the similar pairs for which furthest-reaching points are the quickest way, and returns the others.
std::vector<Pair> align_in_wavefronts(Worker& worker, std::vector<Pair> pairs);

// For each pair of a list, gives a score that some path has, or kNoScore. Returns two doubles a pair, both in
// cells of a table: the cost of its wavefronts, or infinity if it is better without; and the cost without.
Cigars find_likeness(const Task& task, const PairList& list);

// Aligns any one pair that is not empty.
void align_in_wave(Worker& worker, const Pair& pair);

inline bool suits_bit_vectors(const Scoring& scoring) {
  const Rules& rules = scoring.rules;
  return scoring.plain_letters == scoring.letters && scoring.match == 0 && scoring.mismatch == -1 &&
         rules.gap_open == 1 && rules.gap_extend == 1 && !rules.free_query_end && rules.band < 0;
}

constexpr int kBitVectorLanes = Vec<uint64_t>::kLanes;

// Finds edit distances and their paths. Returns the pairs whose moves would not fit the memory.
std::vector<Pair> align_in_bit_vectors(Worker& worker, const std::vector<Pair>& pairs);

// Returns each place in a block's targets where a whole query ends within `limit` edits, in order, as two
// 64-bit numbers: the row and the end.
Cigars find_occurrences(const Task& task, const Block& block, int limit);

// Finds the edit distances of a whole block. Returns false, with nothing done, if the block would not fill
// the bit slices.
bool align_in_slices(const Task& task, const Scoring& scoring, const Block& block);

}  // namespace gpualign
