// The kernels that the planner chooses among, and what each can take.
#pragma once

#include <limits>

#include "runtime/worker.h"

namespace gpualign {

// Rows and columns of the best cell are kept in 16-bit lanes.
constexpr int kLongestInLanes = std::numeric_limits<int16_t>::max() - kColumns;

// From this length on both sides, the wave's band is likely to save more than full lanes do.
constexpr int kShortestAlone = 4096;

inline bool goes_alone(const Pair& pair) {
  return std::min(pair.m, pair.n) >= kShortestAlone || std::max(pair.m, pair.n) > kLongestInLanes;
}

template <class T>
Range range_of(const Rules& rules) {
  return Range(rules, std::numeric_limits<T>::min(), std::numeric_limits<T>::max());
}

constexpr int strips_in(int columns) { return (columns + kColumns - 1) / kColumns; }

// One alignment a lane of type T, for pairs that are not empty and come longest target first.
// Returns those that need wider lanes, or moves that were not asked for. Lanes of one byte give
// local scores alone. Two-piece costs need lanes of two bytes, and no shared query.
template <class T, template <class> class Scorer>
std::vector<Pair> align_in_lanes(Worker& worker, const std::vector<Pair>& pairs, bool with_moves);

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

// Edit distances alone.
void align_in_bit_vectors(Worker& worker, const std::vector<Pair>& pairs);

// The edit distances of a whole block. False, with nothing done, if it would not fill the slices.
bool align_in_slices(const Task& task, const Scoring& scoring, const Block& block);

}  // namespace gpualign
