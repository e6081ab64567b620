// Any automaton, for one pair of any size and in 64 bits.
//
// Rows are filled a stripe at a time. For a path, the rows above each stripe are kept, and the walk
// fills a stripe again as it enters, so memory grows only with the root of the query's length.
#include "automaton.h"

#include <cmath>

namespace gpualign {
namespace {

// A table up to this size stays in the last-level cache, and is kept whole.
constexpr size_t kWholeTableBytes = 8 << 20;

class AutomatonPair : Automaton {
 public:
  AutomatonPair(Worker& worker, const Pair& pair)
      : Automaton(worker, pair), width_(size_t(pair.n) + 1), row_size_(states * width_) {
    const bool whole =
        (pair.m + 1) * row_size_ * sizeof(Score) <= std::min(kWholeTableBytes, worker.memory) &&
        worker.task.strategy != Strategy::kCheckpoints;
    height_ = !worker.traces() ? 8 : std::max(step, whole ? pair.m + 1 : int(std::sqrt(step * pair.m)));
    rows_ = worker.table.reserve<Score>((step + height_) * row_size_);
    gains_ = worker.letters.reserve<Score>(width_);
    if (worker.traces()) kept_ = worker.kept_rows.reserve<Score>((pair.m / height_ + 1) * step * row_size_);
    for (int column = 0; column < kColumnKinds; ++column) moves_[column] = transitions(column);
  }

  void run() {
    End end;
    std::fill_n(rows_, step * row_size_, kNoScore);
    for (top_ = 0;; top_ += height_) {
      if (kept_) std::copy_n(rows_, step * row_size_, kept_ + top_ / height_ * step * row_size_);
      fill_stripe(pair.m, &end);
      if (top_ + height_ > pair.m) break;
      std::copy_n(row(top_ + height_ - step), step * row_size_, rows_);
    }
    if (end.score < kUnreached) return worker.report_none(pair);
    auto at = [&](int state, int i, int j) { return row(i)[state * width_ + j]; };
    worker.report(pair, end.score,
                  worker.traces() ? walk_back(end, at, [&](int i) { enter_stripe(i); }) : Walk{});
  }

 private:
  Score* row(int i) const { return rows_ + (i - top_ + step) * row_size_; }

  void fill_stripe(int last, End* end) {
    for (int i = top_; i <= std::min(last, top_ + height_ - 1); ++i) {
      fill_row(i);
      for (int state = 0; end && state < states; ++state) offer_ends(*end, i, row(i) + state * width_);
      worker.stop_check.tick(Score(row_size_) * 16);
    }
  }

  void fill_row(int i) {
    Score* const here = row(i);
    const auto [first, stop] = columns_in_band(i);
    std::fill_n(here, row_size_, kNoScore);
    for (int j = first; j < stop && may_start(i, j); ++j) here[j] = 0;
    if (i >= step) {
      for (int j = 1; j < stop; ++j) gains_[j] = gain(kPair, i, j);
      worker.task.bans.for_each(pair.row, i - 1, i, [&](int, int j) { gains_[j] = kNoScore; });
      for (const Transition& move : moves_[kPair]) {
        const Score *from = row(i - step) + move.from * width_, *gains = gains_, cost = move.cost;
        Score* __restrict to = here + move.to * width_;
        for (int j = std::max(first, 1), end = stop; j < end; ++j)
          to[j] = greater(to[j], from[j - 1] + gains[j] - cost);
      }
    }
    for (size_t k = 0; i > 0 && k < moves_[kInsertion].size(); ++k) {
      const Transition move = moves_[kInsertion][k];
      const Score *from = row(i - 1) + move.from * width_, change = gain(kInsertion, i, 0) - move.cost;
      Score* __restrict to = here + move.to * width_;
      for (int j = first, end = stop; j < end; ++j) to[j] = greater(to[j], from[j] + change);
    }
    for (int j = first + 1; j < stop; ++j) {
      const Score letter = gain(kDeletion, i, j);
      for (const Transition& move : moves_[kDeletion]) {
        here[move.to * width_ + j] =
            greater(here[move.to * width_ + j], here[move.from * width_ + j - 1] + letter - move.cost);
      }
    }
  }

  void enter_stripe(int i) {
    if (i >= top_) return;
    top_ = i / height_ * height_;
    std::copy_n(kept_ + top_ / height_ * step * row_size_, step * row_size_, rows_);
    fill_stripe(i, nullptr);
  }

  const size_t width_, row_size_;
  std::vector<Transition> moves_[kColumnKinds];
  int height_, top_ = 0;  // of the stripe in `rows_`, which follows the `step` rows above it
  Score *rows_, *gains_, *kept_ = nullptr;
};

}  // namespace

void align_by_automaton(Worker& worker, const Pair& pair) { AutomatonPair(worker, pair).run(); }

}  // namespace gpualign
