// Any gap model that is an automaton over a path's columns.
//
// Its numbers: the states, the query letters in a pair, each state's next state and cost for each
// column, and each letter's own cost as an insertion and as a deletion.
//
// Rows are filled a stripe at a time. For a path, the rows above each stripe are kept, and the walk
// fills a stripe again as it enters, so memory grows only with the root of the query's length.
#include <cmath>

#include "models.h"

namespace gpualign {
namespace {

constexpr size_t kWholeTableBytes = 8 << 20;

class AutomatonPair : ModelPair {
 public:
  AutomatonPair(Worker& worker, const Pair& pair)
      : ModelPair(worker, pair),
        states_(int(own[0])),
        step_(int(own[1])),
        following_(own + 2),
        costs_(following_ + states_ * kColumnKinds),
        letter_costs_(costs_ + states_ * kColumnKinds),
        width_(size_t(pair.n) + 1),
        row_size_(states_ * width_) {
    const bool whole =
        (pair.m + 1) * row_size_ * sizeof(Score) <= std::min(kWholeTableBytes, worker.memory) &&
        worker.task.strategy != Strategy::kCheckpoints;
    height_ = !worker.traces() ? 8 : std::max(step_, whole ? pair.m + 1 : int(std::sqrt(step_ * pair.m)));
    rows_ = worker.table.reserve<Score>((step_ + height_) * row_size_);
    gains_ = worker.letters.reserve<Score>(width_);
    if (worker.traces()) kept_ = worker.kept_rows.reserve<Score>((pair.m / height_ + 1) * step_ * row_size_);
    for (int state = 0; state < states_; ++state) {
      for (int column = 0; column < kColumnKinds; ++column) {
        const int k = state * kColumnKinds + column;
        if (following_[k] >= 0) moves_[column].push_back({state * width_, following_[k] * width_, costs_[k]});
      }
    }
  }

  void run() {
    End end;
    std::fill_n(rows_, step_ * row_size_, kNoScore);
    for (top_ = 0;; top_ += height_) {
      if (kept_) std::copy_n(rows_, step_ * row_size_, kept_ + top_ / height_ * step_ * row_size_);
      fill_stripe(pair.m, &end);
      if (top_ + height_ > pair.m) break;
      std::copy_n(row(top_ + height_ - step_), step_ * row_size_, rows_);
    }
    if (end.score < kUnreached) return worker.report_none(pair);
    worker.report(pair, end.score, worker.traces() ? walk_back(end) : Walk{});
  }

 private:
  struct Transition {
    size_t from, to;  // places in a row
    Score cost;
  };

  Score* row(int i) const { return rows_ + (i - top_ + step_) * row_size_; }

  Score gain(int column, int i, int j) const {
    if (column == kPair) return matrix[pair.query[i - step_] * rules.letters + pair.target[j - 1]];
    return -(column == kInsertion ? letter_costs_[pair.query[i - 1]]
                                  : letter_costs_[rules.letters + pair.target[j - 1]]);
  }

  void fill_stripe(int last, End* end) {
    for (int i = top_; i <= std::min(last, top_ + height_ - 1); ++i) {
      fill_row(i);
      for (int state = 0; end && state < states_; ++state) offer_ends(*end, i, row(i) + state * width_);
      worker.watch.tick(Score(row_size_) * 16);
    }
  }

  void fill_row(int i) {
    Score* const here = row(i);
    const auto [first, stop] = columns_in_band(i);
    std::fill_n(here, row_size_, kNoScore);
    for (int j = first; j < stop && may_start(i, j); ++j) here[j] = 0;
    if (i >= step_) {
      for (int j = 1; j < stop; ++j) gains_[j] = gain(kPair, i, j);
      for (const Transition& move : moves_[kPair]) {
        const Score *from = row(i - step_) + move.from, *gains = gains_, cost = move.cost;
        Score* __restrict to = here + move.to;
        for (int j = std::max(first, 1), end = stop; j < end; ++j)
          to[j] = greater(to[j], from[j - 1] + gains[j] - cost);
      }
    }
    for (size_t k = 0; i > 0 && k < moves_[kInsertion].size(); ++k) {
      const Transition move = moves_[kInsertion][k];
      const Score *from = row(i - 1) + move.from, change = gain(kInsertion, i, 0) - move.cost;
      Score* __restrict to = here + move.to;
      for (int j = first, end = stop; j < end; ++j) to[j] = greater(to[j], from[j] + change);
    }
    for (int j = first + 1; j < stop; ++j) {
      const Score letter = gain(kDeletion, i, j);
      for (const Transition& move : moves_[kDeletion]) {
        here[move.to + j] = greater(here[move.to + j], here[move.from + j - 1] + letter - move.cost);
      }
    }
  }

  void enter_stripe(int i) {
    if (i >= top_) return;
    top_ = i / height_ * height_;
    std::copy_n(kept_ + top_ / height_ * step_ * row_size_, step_ * row_size_, rows_);
    fill_stripe(i, nullptr);
  }

  // The same last columns can be optimal in several states, so the walk carries a set of them.
  Walk walk_back(End end) {
    Walk walk = Walk::from(end);
    std::vector<char> optimal(states_), earlier(states_);
    enter_stripe(walk.i);
    for (int state = 0; state < states_; ++state)
      optimal[state] = row(walk.i)[state * width_ + walk.j] == end.score;
    for (int last = kPair; !(optimal[0] && row(walk.i)[walk.j] == 0 && may_start(walk.i, walk.j));) {
      int rank = 0;
      while (!find_earlier(walk.i, walk.j, preferred(last, rank), optimal, earlier)) ++rank;
      walk_over(walk, last = preferred(last, rank), step_);
      optimal.swap(earlier);
      enter_stripe(walk.i);
    }
    return walk;
  }

  bool find_earlier(int i, int j, int column, const std::vector<char>& optimal,
                    std::vector<char>& earlier) const {
    const int down = column == kPair ? step_ : column == kInsertion, right = column != kInsertion;
    if (i < down || j < right) return false;
    bool any = false;
    for (int state = 0; state < states_; ++state) {
      const Score next = following_[state * kColumnKinds + column],
                  cost = costs_[state * kColumnKinds + column];
      any |= earlier[state] =
          next >= 0 && optimal[next] &&
          row(i - down)[state * width_ + j - right] + gain(column, i, j) - cost == row(i)[next * width_ + j];
    }
    return any;
  }

  const int states_, step_;
  const Score *const following_, *const costs_, *const letter_costs_;
  const size_t width_, row_size_;
  std::vector<Transition> moves_[kColumnKinds];
  int height_, top_ = 0;  // of the stripe in `rows_`, which follows the `step_` rows above it
  Score *rows_, *gains_, *kept_ = nullptr;
};

}  // namespace

void align_by_automaton(Worker& worker, const Pair& pair) { AutomatonPair(worker, pair).run(); }

}  // namespace gpualign
