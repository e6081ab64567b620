// One thread's scratch memory, and its way to hand in results.
#pragma once

#include "../simd/scorers.h"
#include "threads.h"

namespace gpualign {

template <class T, int Pieces>
GA_INLINE Costs<Vec<T>, Pieces> costs_in(const Rules& rules, Score zero) {
  return rules.costs<Vec<T>, Pieces>(zero, [](Score value) { return Vec<T>::all(value); });
}

// A thread's CIGARs in the order that it made them, and the row of each.
struct ThreadOutput {
  std::vector<char> text;
  std::vector<int64_t> rows;
  // These local pairs wait for a second round, in which they can fill the lanes with others: those that a
  // bound could not rule out, and those that are cut at their ends and still need their paths.
  std::vector<Pair> postponed;
};

struct Prices;

struct Worker {
  const Task& task;
  const Scoring& scoring;
  size_t memory;  // this thread's share
  StopCheck stop_check;
  ThreadOutput& cigars;
  Buffer table{}, letters{}, border{}, kept_rows{}, moves{}, text{};
  std::vector<Buffer> blocks{};            // These hold wavefronts.
  std::shared_ptr<const Prices> prices{};  // These are made for its first pair that may suit wavefronts.

  int64_t traced = 0, gapless = 0;           // how many paths it has reported, and how many had no gap
  Score whole_cells = 0, cells_to_ends = 0;  // of those pairs, and up to their paths' ends
  bool may_postpone = true;
  int threads = 1;         // So many may share one long pair of the bundle in hand.
  Score band_credit = 0;   // the cells that bands have saved, and may spend on trying
  Score bound_credit = 0;  // the same for the upper bounds on local scores

  bool traces() const { return task.paths != nullptr; }

  char* text_end(const Pair& pair) {
    size_t room = cigar_room(pair.m, pair.n);
    return text.reserve<char>(room) + room;
  }

  template <int Pieces, class Moves>
  void follow(Walk& walk, const Pair& pair, const Moves& moves, int top, int left) {
    follow<Pieces>(walk, pair, moves, top, left, text_end(pair));
  }

  template <int Pieces, class Moves>
  GA_NOINLINE void follow(Walk& walk, const Pair& pair, const Moves& moves, int top, int left, char* end) {
    // Copies, which the compiler can keep in registers although the walk writes characters.
    const Rules rules = task.rules;
    Walk copy = walk;
    copy.follow<Pieces>(rules, task.matrix, pair.query, pair.target, moves, top, left, end,
                        scoring.profile_at(pair.query));
    walk = copy;
  }

  // Below its floor, a score may be that of just a part of the pair's table.
  void report(const Pair& pair, Score score) {
    task.scores[pair.row] = score < pair.floor ? kNoScore : score;
  }

  // Reports a pair that is below its floor, or that has no path in its band.
  void report_none(const Pair& pair) {
    report(pair, kNoScore);
    if (traces()) task.paths[pair.row] = {};
  }

  void report(const Pair& pair, Score score, const Walk& walk) {
    report(pair, score, walk, traces() ? text_end(pair) : nullptr);
  }

  // The walk has written its CIGAR before `end`.
  GA_NOINLINE void report(const Pair& pair, Score score, Walk walk, char* end) {
    report(pair, score);
    if (!traces()) return;
    Path path = task.paths[pair.row] = walk.finish(task.rules, end);
    cigars.text.insert(cigars.text.end(), end - path.cigar_size, end);
    cigars.rows.push_back(pair.row);
    ++traced, gapless += path.gap_opens == 0;
    whole_cells += pair.cells(), cells_to_ends += Score(path.query_end) * path.target_end;
  }

  // The pair keeps its score as its floor.
  void postpone(const Pair& pair, End end) {
    cigars.postponed.push_back({pair.query, pair.target, end.i, end.j, pair.row, end.score});
    whole_cells += pair.cells(), cells_to_ends += Score(end.i) * end.j;
  }

  bool report_if_diagonal(const Pair& pair, End end) {
    if (!is_diagonal(task.rules, task.matrix, pair.query, pair.target, end)) return false;
    Walk walk = Walk::from(end);
    walk.follow_diagonal(task.rules, task.matrix, pair.query, pair.target, text_end(pair));
    report(pair, end.score, walk);
    return true;
  }
};

}  // namespace gpualign
