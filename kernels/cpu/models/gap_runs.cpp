// Any cost g(k) for a gap of k letters, taking each gap whole:
//
//   M[i][j] = max(M, I, D)[i-1][j-1] + s(i, j)        or 0 where a path may start
//   I[i][j] = max over k of max(M, D)[i-k][j] - g(k)  and D likewise along the row
//
// Its numbers: whether an I run may touch a D run, whether g is convex, and g from 0 on.
#include "models.h"

namespace gpualign {
namespace {

// The places along one row or column where the best gap to a later place may start.
//
// If each further letter costs no more than the last, an older start that has overtaken a newer one
// stays ahead. So the starts form a stack, the newest on top, each the best up to some place.
class Candidates {
 public:
  void clear() { stack_.clear(); }

  Score best(int place, const Score* costs) {
    while (!stack_.empty() && stack_.back().until < place) stack_.pop_back();
    return stack_.empty() ? kNoScore : stack_.back().at(place, costs);
  }

  // `last` is the line's last place.
  void add(int place, Score score, int last, const Score* costs) {
    Start added{score, place, last};
    if (score < kUnreached || place == last || added.at(place + 1, costs) <= best(place + 1, costs)) return;
    auto leads = [&](int at) { return added.at(at, costs) > stack_.back().at(at, costs); };
    int low = place + 1;
    for (; !stack_.empty() && leads(stack_.back().until); stack_.pop_back()) low = stack_.back().until;
    if (!stack_.empty()) {
      for (int high = stack_.back().until; high - low > 1;)
        (leads((low + high) / 2) ? low : high) = (low + high) / 2;
      added.until = low;
    }
    stack_.push_back(added);
  }

 private:
  struct Start {
    Score score;
    int place, until;

    Score at(int end, const Score* costs) const { return score - costs[end - place]; }
  };
  std::vector<Start> stack_;
};

class GapRuns : ModelPair {
 public:
  GapRuns(Worker& worker, const Pair& pair)
      : ModelPair(worker, pair),
        touching_(own[0]),
        convex_(own[1]),
        costs_(own + 2),
        width_(size_t(pair.n) + 1),
        // Candidates remember all that later rows need, so for a score two rows are enough.
        height_(convex_ && !worker.traces() ? 2 : pair.m + 1),
        cells_(worker.table.reserve<Score>((kColumnKinds + !convex_) * height_ * width_)),
        along_(worker.letters.reserve<Score>(width_)),
        down_(convex_ ? width_ : 0) {}

  void run() {
    End end;
    for (int i = 0; i <= pair.m; ++i) {
      fill_row(i);
      for (int column = 0; column < kColumnKinds; ++column) offer_ends(end, i, row(column, i));
      worker.stop_check.tick(Score(width_) * (convex_ ? 100 : i + pair.n));
    }
    if (end.score < kUnreached) return worker.report_none(pair);
    worker.report(pair, end.score, worker.traces() ? walk_back(end) : Walk{});
  }

 private:
  static constexpr int kOpenings = kColumnKinds;  // a fourth table: what an insertion may follow
  static constexpr int kStop = -1, kNone = -2;

  Score* row(int table, int i) const { return cells_ + (table * height_ + i % height_) * width_; }
  Score substitution(int i, int j) const {
    return matrix[pair.query[i - 1] * rules.letters + pair.target[j - 1]];
  }

  void fill_row(int i) {
    Score *paired = row(kPair, i), *inserted = row(kInsertion, i), *deleted = row(kDeletion, i);
    const auto [first, stop] = columns_in_band(i);
    for (Score* cells : {paired, inserted, deleted}) std::fill_n(cells, width_, kNoScore);
    if (i > 0) {
      const Score *a = row(kPair, i - 1), *b = row(kInsertion, i - 1), *c = row(kDeletion, i - 1);
      for (int j = std::max(first, 1); j < stop; ++j)
        paired[j] = greater(a[j - 1], greater(b[j - 1], c[j - 1])) + substitution(i, j);
    }
    for (int j = first; j < stop && may_start(i, j); ++j) paired[j] = greater(paired[j], 0LL);

    fill_insertions(i, first, stop);
    for (int j = first; j < stop; ++j) along_[j] = touching_ ? greater(paired[j], inserted[j]) : paired[j];
    fill_deletions(deleted, first, stop);
    if (!convex_) std::fill_n(row(kOpenings, i), width_, kNoScore);
    for (int j = first; j < stop; ++j) {
      const Score opening = touching_ ? greater(paired[j], deleted[j]) : paired[j];
      if (convex_) down_[j].add(i, opening, pair.m, costs_);
      else row(kOpenings, i)[j] = opening;
    }
  }

  void fill_insertions(int i, int first, int stop) {
    Score* __restrict inserted = row(kInsertion, i);
    for (int j = first; convex_ && j < stop; ++j) inserted[j] = down_[j].best(i, costs_);
    for (int k = 1; !convex_ && k <= i; ++k) {
      const Score *from = row(kOpenings, i - k), cost = costs_[k];
      for (int j = first; j < stop; ++j) inserted[j] = greater(inserted[j], from[j] - cost);
    }
  }

  void fill_deletions(Score* __restrict deleted, int first, int stop) {
    across_.clear();
    for (int j = first; convex_ && j < stop; ++j) {
      deleted[j] = across_.best(j, costs_);
      across_.add(j, along_[j], pair.n, costs_);
    }
    for (int k = 1; !convex_ && first + k < stop; ++k) {
      const Score *from = along_, cost = costs_[k];
      for (int j = first + k; j < stop; ++j) deleted[j] = greater(deleted[j], from[j - k] - cost);
    }
  }

  // Which column a path of this score ends with in (i, j), before a column `last`. Sets `eager` if
  // ties prefer that to more of the same gap.
  int ending(int i, int j, Score score, int last, bool& eager) const {
    eager = true;
    if (score == 0 && row(kPair, i)[j] == 0 && may_start(i, j)) return kStop;
    for (int rank = 0; rank < kColumnKinds; ++rank) {
      const int column = preferred(last, rank);
      if (column != kPair && column == last) eager = false;
      else if ((touching_ || column == kPair || last == kPair) && row(column, i)[j] == score) return column;
    }
    return kNone;
  }

  Walk walk_back(End end) const {
    Walk walk = Walk::from(end);
    bool eager;
    for (int column = ending(end.i, end.j, end.score, kPair, eager); column != kStop;) {
      const int i = walk.i, j = walk.j, down = column == kInsertion, right = column == kDeletion;
      const Score score = row(column, i)[j];
      int size = 1,
          next = column == kPair ? ending(i - 1, j - 1, score - substitution(i, j), kPair, eager) : kNone;
      for (int k = 1; column != kPair && k <= (down ? i : j); ++k) {
        const int found = ending(i - k * down, j - k * right, score + costs_[k], column, eager);
        if (found != kNone) size = k, next = found;
        if (found != kNone && eager) break;
      }
      while (size--) walk_over(walk, column);
      column = next;
    }
    return walk;
  }

  const bool touching_, convex_;
  const Score* const costs_;
  const size_t width_, height_;
  Score *const cells_, *const along_;  // `along_` is what a deletion may follow, in this row
  std::vector<Candidates> down_;
  Candidates across_;
};

}  // namespace

void align_by_gap_runs(Worker& worker, const Pair& pair) { GapRuns(worker, pair).run(); }

}  // namespace gpualign
