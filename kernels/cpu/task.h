// What the CPU back end is asked, and where its answers go.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "../walk.h"

namespace gpualign {

struct Sequences {
  const Code* codes;
  const int64_t* offsets;

  const Code* at(int64_t index) const { return codes + offsets[index]; }
  int length(int64_t index) const { return int(offsets[index + 1] - offsets[index]); }
};

struct PairList {
  const int64_t *queries, *targets;
  int64_t size;
};

// Query `first_query + k` meets the last `starts[k + 1] - starts[k]` targets before `target_stop`,
// and its results begin at row `starts[k]`.
struct Block {
  int64_t first_query, query_count, target_stop;
  const int64_t* starts;
};

// Names a kernel. Tests force each one onto small inputs, and otherwise chooser.h decides.
enum class Strategy {
  kAuto,
  kLanes,
  kWave,
  kCheckpoints,
  kWideningBand,
  kBitVectors,
  kBitSlices,
  kDiagonals,
  kBands,
  kUpperBounds,
  kWavefronts
};

// For each row, an ascending list of cells (i, j), each as i * 2^32 + j.
struct Bans {
  const int64_t *cells, *offsets;

  // Calls `visit(i, j)` for those of a row's cells that are in the table's rows (top, bottom].
  template <class Visit>
  void for_each(int64_t row, int top, int bottom, Visit visit) const {
    if (!offsets) return;
    const int64_t* stop = cells + offsets[row + 1];
    for (auto at = std::lower_bound(cells + offsets[row], stop, int64_t(top + 1) << 32);
         at < stop && *at >> 32 <= bottom; ++at)
      visit(int(*at >> 32), int(*at & 0xffffffff));
  }
};

// Query q and target t have the floor `table[query_classes[q] * columns + target_classes[t]]`.
struct Floors {
  const Score* table;  // It is null if there are no floors.
  int64_t columns;
  const int64_t *query_classes, *target_classes;
};

struct Pair {
  const Code *query, *target;
  int m, n;
  int64_t row;
  Score floor;

  Score cells() const { return Score(m) * n; }
};

struct Task {
  Rules rules;
  const int* matrix;
  const Score* model;  // null for the shared recurrence; else see models.h
  Sequences queries, targets;
  Score cutoff;  // a pair that scores less may be given any score below this
  int threads;
  size_t memory;  // for tracebacks, over all threads
  Strategy strategy;
  std::function<bool()> should_stop;  // asked now and then, on the calling thread

  Score* scores;
  Path* paths;  // null for scores alone

  // Row k of a local task may not pair the letters that end in the cells of its list, if there are lists.
  Bans bans{};
  // A pair that scores less than its floor may be given kNoScore.
  Floors floors{};

  // Returns the lowest score of this pair that must be reported as it is.
  Score floor_of(int64_t query, int64_t target) const {
    if (!floors.table) return cutoff;
    return std::max(cutoff,
                    floors.table[floors.query_classes[query] * floors.columns + floors.target_classes[target]]);
  }

  Pair pair_at(int64_t query, int64_t target, int64_t row) const {
    return {queries.at(query),      targets.at(target), queries.length(query), targets.length(target), row,
            floor_of(query, target)};
  }
};

// The CIGARs of a task, end to end in row order.
using Cigars = std::vector<char>;

// Thrown once `should_stop` has said so.
struct Stopped {};

Cigars align(const Task& task, const PairList& pairs);
Cigars align(const Task& task, const Block& block);

}  // namespace gpualign
