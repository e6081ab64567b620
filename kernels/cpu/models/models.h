// The models that the shared recurrence does not cover.
//
// Task::model is a list of numbers: the kind, then for the first two kinds the order of ties and a
// 64-bit matrix, then what that kind's file says. gpualign/models defines them, and is their reference.
#pragma once

#include "../runtime/worker.h"

namespace gpualign {

enum Kind { kAutomaton, kGapRuns, kOccurrences, kLikeness };
enum Column { kPair, kInsertion, kDeletion, kColumnKinds };

// A cell that no path reaches drifts from kNoScore, but never this far.
constexpr Score kUnreached = kNoScore / 2;

// What the first two kinds share.
struct ModelPair {
  Worker& worker;
  const Rules& rules;
  const Pair& pair;
  const Score *orders, *matrix, *own;

  ModelPair(Worker& worker, const Pair& pair)
      : worker(worker),
        rules(worker.task.rules),
        pair(pair),
        orders(worker.task.model + 1),
        matrix(orders + kColumnKinds * kColumnKinds),
        own(matrix + rules.letters * rules.letters) {}

  // The `rank`-th choice of column, walking back after `last`.
  int preferred(int last, int rank) const { return int(orders[last * kColumnKinds + rank]); }

  bool may_start(int i, int j) const {
    return rules.local || (i == 0 && (j == 0 || rules.free_target_start)) ||
           (j == 0 && rules.free_query_start);
  }

  // The columns [first, stop) of row i that lie in the band.
  std::pair<int, int> columns_in_band(int i) const {
    int first = 0, stop = pair.n + 1;
    while (first < stop && !in_band(rules, i, first, pair.m, pair.n)) ++first;
    while (first < stop && !in_band(rules, i, stop - 1, pair.m, pair.n)) --stop;
    return {first, stop};
  }

  void offer_ends(End& end, int i, const Score* row) const {
    const bool whole = rules.ends_anywhere || (i == pair.m && rules.free_target_end);
    if (!whole && i < pair.m && !rules.free_query_end) return;
    for (int j = whole ? 0 : pair.n; j <= pair.n; ++j) {
      if (row[j] >= end.score) end.offer(row[j], i, j);
    }
  }

  // Steps the walk back over one column, of which a pair takes `step` query letters.
  void walk_over(Walk& walk, int column, int step = 1) const {
    walk.i -= column == kPair ? step : column == kInsertion;
    walk.j -= column != kInsertion;
    const bool same =
        column == kPair && rules.match(worker.task.matrix, pair.query[walk.i], pair.target[walk.j]);
    const char letter = same ? '=' : "XID"[column];
    walk.put(letter, 1, worker.text_end(pair));
  }
};

void align_by_automaton(Worker& worker, const Pair& pair);
// Returns the pairs that are left for the one above.
std::vector<Pair> align_by_automaton_in_lanes(Worker& worker, std::vector<Pair> pairs);
void align_by_gap_runs(Worker& worker, const Pair& pair);

inline void align_by_model(Worker& worker, const std::vector<Pair>& pairs) {
  if (worker.task.model[0] == kGapRuns) {
    for (const Pair& pair : pairs) align_by_gap_runs(worker, pair);
  } else if (worker.task.bans.offsets) {
    for (const Pair& pair : pairs) align_by_automaton(worker, pair);
  } else {
    for (const Pair& pair : align_by_automaton_in_lanes(worker, pairs)) align_by_automaton(worker, pair);
  }
}

}  // namespace gpualign
