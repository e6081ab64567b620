// Fills a box of one pair's table tile by tile, in memory linear in its sides.
//
// A sweep may leave cells out. Every score that it computes is then at most the true one, and equal
// to it on each optimal path that the sweep covers. If it covers them all, each choice of the walk
// back is the full table's: the options that tie are on optimal paths, and the others are lower.
//
// The box is cut into stripes, each one tile wide. One column of borders passes through them all, and each stripe
// follows the one before it down that column. So several threads can take the stripes in turn.
#pragma once

#include <deque>

#include "bound.h"
#include "tile.h"

namespace gpualign {

// The row above a box and the column left of it, from their shared corner. Null for the table's own.
struct Borders {
  const Edge *top = nullptr, *left = nullptr;
};

// Every `side`-th row and column of a box, from which any square of the grid can be filled again.
class Checkpoints {
 public:
  Checkpoints(Box box, int side)
      : side(side),
        box_(box),
        row_count_((box.rows - 1) / side),
        rows_(row_buffer_.reserve<Edge>(size_t(row_count_) * (box.columns + 1))),
        columns_(column_buffer_.reserve<Edge>(size_t((box.columns - 1) / side) * (box.rows + 1))) {}

  int row_count() const { return row_count_; }
  // Line k, from 1, is k sides into the box.
  Edge* row(int k) const { return rows_ + size_t(k - 1) * (box_.columns + 1); }
  Edge* column(int k) const { return columns_ + size_t(k - 1) * (box_.rows + 1); }

  const int side;

 private:
  Box box_;
  int row_count_;
  Buffer row_buffer_, column_buffer_;
  Edge *rows_, *columns_;
};

// Which cells a sweep covers: all, or those that pass the limits given.
struct Coverage {
  Score half_width = -1;                  // of a band around the line from corner to corner
  const GainBound* gain_bound = nullptr;  // with it, only cells that can still reach `least`
  Score least = kNoScore;
  Score expected_rows = -kNoScore;  // A column has about so many of those cells, at the most.
};

class Sweep {
 public:
  Sweep(Tiles& tiles, Worker& worker, const Pair& pair, Box box, Borders borders, Coverage coverage)
      : tiles_(tiles),
        worker_(worker),
        rules_(worker.task.rules),
        pair_(pair),
        box_(box),
        top_(borders.top),
        coverage_(coverage),
        left_out_{rules_.local ? 0 : kNoScore, {kNoScore, kNoScore}},
        column_(worker.border.reserve<Edge>(size_t(box.rows) + 1)) {
    for (int r = 0; r <= box.rows; ++r)
      column_[r] = borders.left ? borders.left[r] : table_edge(box.top + r, 0);
  }

  // `end`, if given, receives every cell where a path may end. `moves`, if given, has room for all.
  void run(End* end, Checkpoints* checkpoints, char* moves) {
    end_ = end, checkpoints_ = checkpoints, moves_ = moves;
    const int stripes = (box_.columns + tiles_.width - 1) / tiles_.width, threads = threads_for(stripes);
    if (threads == 1) {
      Progress before{0, box_.rows, true};
      for (int k = 0; k < stripes; ++k) before = Stripe(*this, tiles_, k, before, nullptr).run();
    } else {
      run_in_parallel(stripes, threads);
    }
    if (!end || rules_.local) return;
    for (int i = rules_.free_query_end ? 1 : pair_.m; i <= pair_.m; ++i) offer(*end, column_[i], i, pair_.n);
  }

 private:
  // Threads hand over the column in pieces of this many rows, or fewer. Shorter tiles spend more on their edges.
  static constexpr int kRowsHandedOver = 1024;

  // A stripe has written the column's rows up to `last`. Those before `first` are left out, and once it is
  // done so are those after `last`.
  struct Progress {
    int first = 0, last = -1;
    bool is_done = false;
  };

  // Where a stripe tells the next one of its progress.
  struct Handover {
    Progress progress;
    std::mutex mutex;
    std::condition_variable has_moved;
  };

  struct Neighbours {
    Handover &before, &own;
    StopCheck& stop_check;
  };

  class Stripe {
   public:
    // With no `neighbours`, the stripe before is done.
    Stripe(Sweep& sweep, Tiles& tiles, int number, Progress before, Neighbours* neighbours)
        : sweep_(sweep),
          tiles_(tiles),
          box_(sweep.box_),
          column_(sweep.column_),
          number_(number),
          done_(number * tiles.width),
          width_(std::min(tiles.width, box_.columns - done_)),
          before_(before),
          neighbours_(neighbours),
          coverage_(sweep.coverage_),
          end_(sweep.best_end()) {
      for (int c = 0; c < width_; ++c)
        row_[c] = sweep.top_ ? sweep.top_[done_ + 1 + c] : sweep.table_edge(0, box_.left + done_ + 1 + c);
      coverage_.least = std::max(coverage_.least, end_.score);
    }

    Progress run() {
      const Edge left_out = sweep_.left_out_, top_right = row_[width_ - 1];
      const int from = first_row();
      wait_for(from);
      if (from > 0) std::fill_n(row_, width_, left_out);
      Edge* const saved = begin_checkpoints();
      if (saved) saved[from] = column_[from];
      Score corner = column_[from].best;
      // Whatever else the column holds belongs to earlier stripes.
      for (int r = before_.first; r <= from; ++r) column_[r] = left_out;
      if (from == 0) column_[0] = top_right;

      Checkpoints* const grid = sweep_.checkpoints_;
      const int tallest = neighbours_ ? std::min(tiles_.tallest, kRowsHandedOver) : tiles_.tallest;
      int r = from;
      for (int stop; (stop = next_stop(r, tallest, r > from)) > r;) {
        if (r == from) tiles_.load_columns(box_.left + done_, width_);
        if (grid) stop = std::min<Score>(stop, Score(r / grid->side + 1) * grid->side);
        if (saved) std::copy(column_ + r + 1, column_ + stop + 1, saved + r + 1);
        const Score next_corner = column_[stop].best;
        tiles_.fill({box_.top + r, box_.left + done_, stop - r, width_}, corner, row_, column_ + r + 1,
                    sweep_.end_ ? &end_ : nullptr,
                    sweep_.moves_ ? sweep_.moves_ + number_ * tiles_.move_bytes(box_.rows) : nullptr);
        corner = next_corner, r = stop;
        if (grid && r < box_.rows && r % grid->side == 0)
          std::copy_n(row_, width_, grid->row(r / grid->side) + done_ + 1);
        tell({from, r, false});
      }
      const Rules& rules = sweep_.rules_;
      if (!rules.local && rules.free_target_end && from < r && r == box_.rows) {
        for (int c = 0; c < width_; ++c) sweep_.offer(end_, row_[c], sweep_.pair_.m, done_ + 1 + c);
      }
      wait_for(INT32_MAX);
      for (int i = r + 1; i <= before_.last; ++i) column_[i] = left_out;
      sweep_.note_end(end_);
      return tell({from, r, true});
    }

   private:
    // Waits until the stripe before has passed this row, or is done.
    void wait_for(int row) {
      if (before_.is_done || before_.last >= row) return;
      Handover& handover = neighbours_->before;
      std::unique_lock lock(handover.mutex);
      while (!handover.has_moved.wait_for(lock, kPollInterval, [&] { return handover.progress.is_done || handover.progress.last >= row; }))
        neighbours_->stop_check.look();
      before_ = handover.progress;
    }

    Progress tell(Progress progress) {
      if (!neighbours_) return progress;
      Handover& handover = neighbours_->own;
      std::lock_guard lock(handover.mutex);
      handover.progress = progress, handover.has_moved.notify_one();
      return progress;
    }

    // Only whole tables are swept with a bound on gains, so these rows and columns are the table's.
    bool is_alive(Edge cell, int i, int j) const {
      return coverage_.gain_bound->at(cell.best, i, j) >= coverage_.least;
    }

    bool any_alive(int i) const {
      for (int c = width_ - 1; c >= 0; --c) {
        if (is_alive(row_[c], i, done_ + 1 + c)) return true;
      }
      return false;
    }

    int row_in_band(int column, Score offset) const {
      const Score i = band_centre(box_.left + column, sweep_.pair_.m, sweep_.pair_.n) + offset;
      return int(std::clamp<Score>(i - box_.top, 0, box_.rows));
    }

    // Returns the row above the first that the stripe needs.
    int first_row() {
      if (!coverage_.gain_bound) return coverage_.half_width < 0 ? 0 : row_in_band(done_, -coverage_.half_width - 1);
      wait_for(0);
      for (first_alive_ = before_.first; wait_for(first_alive_), first_alive_ <= before_.last; ++first_alive_) {
        if (is_alive(column_[first_alive_], first_alive_, done_)) break;
        column_[first_alive_] = sweep_.left_out_;
      }
      from_top_ = sweep_.rules_.free_target_start && any_alive(0);
      return from_top_ || first_alive_ > before_.last ? 0 : std::max(first_alive_ - 1, 0);
    }

    // Returns the last row of the tile below row r, which is r if the stripe needs no more.
    int next_stop(int r, int tallest, bool has_begun) {
      const int furthest = int(std::min<Score>(Score(r) + tallest, box_.rows));
      if (!coverage_.gain_bound) {
        const int stop = coverage_.half_width < 0 ? furthest : std::min(furthest, row_in_band(done_ + width_, coverage_.half_width));
        return wait_for(stop), stop;
      }
      // While the stripe before is still going on below, these rows are taken to be needed.
      wait_for(furthest + 1);
      if (!before_.is_done) return furthest;
      if (needed_ < 0) {
        int last = before_.last;
        while (last > r && !is_alive(column_[last], last, done_)) column_[last--] = sweep_.left_out_;
        needed_ = first_alive_ > before_.last ? from_top_ * width_ : std::max(last, first_alive_) + width_ + 1;
      }
      if (r >= needed_ && has_begun && any_alive(r)) needed_ = r + tiles_.width / 2;
      return std::clamp(needed_, r, furthest);
    }

    // Leaves out the stripe's part of the grid until it is filled. Returns the column that it is to save, if any.
    Edge* begin_checkpoints() const {
      Checkpoints* const grid = sweep_.checkpoints_;
      for (int k = 1; grid && k <= grid->row_count(); ++k) std::fill_n(grid->row(k) + done_ + 1, width_, sweep_.left_out_);
      if (!grid || done_ == 0 || done_ % grid->side) return nullptr;
      std::fill_n(grid->column(done_ / grid->side), box_.rows + 1, sweep_.left_out_);
      return grid->column(done_ / grid->side);
    }

    Sweep& sweep_;
    Tiles& tiles_;
    const Box box_;
    Edge* const column_;
    const int number_, done_, width_;
    Progress before_;
    Neighbours* const neighbours_;
    Coverage coverage_;
    End end_;
    Edge row_[kWidestTile];
    int first_alive_ = 0, needed_ = -1;  // The last row that is needed is known once the stripe before is done.
    bool from_top_ = false;
  };

  // Each thread keeps about two tiles behind the one before it.
  int threads_for(int stripes) const {
    if (moves_) return 1;
    if (worker_.task.strategy != Strategy::kAuto) return std::clamp(stripes, 1, worker_.task.threads);
    Score rows = std::min<Score>(box_.rows, coverage_.expected_rows);
    if (coverage_.half_width >= 0) rows = std::min(rows, 2 * coverage_.half_width);
    return int(std::clamp<Score>(std::min<Score>(rows / (2 * kRowsHandedOver), stripes / 4), 1, worker_.threads));
  }

  void run_in_parallel(int stripes, int threads) {
    // A stripe is done only after the one before it, so those under way are consecutive, and need only a ring.
    std::deque<Handover> ring(threads + 1);
    ring.back().progress = {0, box_.rows, true};
    int next = 0;
    auto should_stop = [&] {
      try {
        return worker_.stop_check.look(), false;
      } catch (const Stopped&) {
        return true;
      }
    };
    run_threads(threads, should_stop, [&](int, StopCheck stop_check) {
      Worker helper{worker_.task, worker_.scoring, 0, stop_check, worker_.cigars};
      const std::unique_ptr<Tiles> tiles = Tiles::of(helper, pair_);
      for (;;) {
        std::unique_lock lock(mutex_);
        const int k = next++;
        if (k >= stripes) return;
        Neighbours neighbours{ring[(k + threads) % (threads + 1)], ring[k % (threads + 1)], helper.stop_check};
        neighbours.own.progress = {};
        lock.unlock();
        Stripe(*this, *tiles, k, {}, &neighbours).run();
      }
    });
  }

  Edge table_edge(int i, int j) const {
    if (!in_band(rules_, i, j, pair_.m, pair_.n)) return left_out_;
    Score best = i ? rules_.left(i) : rules_.top(j);
    return {best, {best + rules_.tilt() - rules_.open(0), best + rules_.tilt() - rules_.open(1)}};
  }

  void offer(End& end, Edge cell, int i, int j) const { end.offer(rules_.untilted(cell.best, i, j), i, j); }

  End best_end() {
    std::lock_guard lock(mutex_);
    return end_ ? *end_ : End{};
  }

  void note_end(End found) {
    std::lock_guard lock(mutex_);
    if (end_) end_->offer(found.score, found.i, found.j);
  }

  Tiles& tiles_;
  Worker& worker_;
  const Rules rules_;
  const Pair& pair_;
  const Box box_;
  const Edge* const top_;
  const Coverage coverage_;
  const Edge left_out_;
  Edge* const column_;

  End* end_ = nullptr;
  Checkpoints* checkpoints_ = nullptr;
  char* moves_ = nullptr;
  std::mutex mutex_;  // It guards the end, and the handing out of stripes.
};

}  // namespace gpualign
