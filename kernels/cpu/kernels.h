// The kernels that the planner chooses among, and what each can take.
#pragma once

#include <limits>

#include "runtime/worker.h"

namespace gpualign {

// Lanes write the moves of all their pairs at once. Past this size that is bound by memory traffic.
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
// above its corner's. A gap leads from any cell of the rim that a path enters by to that corner.
inline bool suits_bytes(const Rules& rules) {
  return !rules.local && rules.pieces() == 1 &&
         range_of<uint8_t>(rules).zero + kColumns * rules.tilted(rules.highest) + rules.gap_open <= UINT8_MAX;
}

// An end is a cell at or a little past that of a local path. The pair is cut there, and postponed.
enum class Wanted { kScore, kEnd, kMoves };

// One alignment a lane of type T, for pairs that are not empty and come longest target first.
// Returns those that need wider lanes, or moves that were not asked for. Signed bytes are for local mode,
// and give ends but no moves. Unsigned ones are for the others. Two-piece costs need lanes of two bytes, and
// no shared query.
template <class T, template <class> class Scorer>
std::vector<Pair> align_in_lanes(Worker& worker, const std::vector<Pair>& pairs, Wanted wanted);

// Or 0. A score and what may yet be added to it must fit a lane together.
inline int longest_in_bands(const Rules& rules) {
  if (rules.local || rules.pieces() > 1 || rules.band >= 0) return 0;
  const Score step = std::max(rules.tilted(rules.highest) + rules.gap_extend, 1LL);
  return int(std::clamp<Score>(range_of<int16_t>(rules).ceiling / step, 0, kLongestInLanes / 2));
}

// For pairs that are not empty. Returns those that are too unlike, or too long, for a band.
template <template <class> class Scorer>
std::vector<Pair> align_in_bands(Worker& worker, const std::vector<Pair>& pairs);

// Any one pair that is not empty.
void align_in_wave(Worker& worker, const Pair& pair);

inline bool suits_bit_vectors(const Scoring& scoring) {
  const Rules& rules = scoring.rules;
  return scoring.plain_letters == scoring.letters && scoring.match == 0 && scoring.mismatch == -1 &&
         rules.gap_open == 1 && rules.gap_extend == 1 && !rules.free_query_end && rules.band < 0;
}

constexpr int kBitVectorLanes = Vec<uint64_t>::kLanes;

// For edit distances. Returns the pairs whose moves would not fit.
std::vector<Pair> align_in_bit_vectors(Worker& worker, const std::vector<Pair>& pairs);

// Each place in a block's targets where a whole query ends within `limit` edits, in order, as two
// 64-bit numbers: the row and the end.
Cigars find_occurrences(const Task& task, const Block& block, int limit);

// The edit distances of a whole block. False, with nothing done, if it would not fill the slices.
bool align_in_slices(const Task& task, const Scoring& scoring, const Block& block);

}  // namespace gpualign
