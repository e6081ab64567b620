// The kernels that the planner chooses among, and what each can take.
#pragma once

#include <limits>

#include "runtime/worker.h"

namespace gpualign {

// Rows and columns of the best cell are kept in 16-bit lanes.
constexpr int kLongestInLanes = std::numeric_limits<int16_t>::max() - kColumns;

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
