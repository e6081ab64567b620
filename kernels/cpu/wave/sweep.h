// Fills a box of one pair's table tile by tile, in memory linear in its sides.
//
// A sweep may leave cells out. Every score that it computes is then at most the true one, and equal
// to it on each optimal path that the sweep covers. If it covers them all, each choice of the walk
// back is the full table's: the options that tie are on optimal paths, and the others are lower.
#pragma once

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
};

class Sweep {
 public:
  Sweep(Tiles& tiles, Worker& worker, const Pair& pair, Box box, Borders borders, Coverage coverage)
      : tiles_(tiles),
        rules_(worker.task.rules),
        pair_(pair),
        box_(box),
        top_(borders.top),
        coverage_(coverage),
        left_out_{rules_.local ? 0 : kNoScore, {kNoScore, kNoScore}},
        column_(worker.border.reserve<Edge>(size_t(box.rows) + 1)),
        last_(box.rows) {
    for (int r = 0; r <= box.rows; ++r)
      column_[r] = borders.left ? borders.left[r] : table_edge(box.top + r, 0);
  }

  // `end`, if given, receives every cell where a path may end. `moves`, if given, has room for all.
  void run(End* end, Checkpoints* checkpoints, char* moves) {
    for (int done = 0; done < box_.columns; done += tiles_.width) {
      if (checkpoints && done > 0 && done % checkpoints->side == 0) {
        std::copy_n(column_, box_.rows + 1, checkpoints->column(done / checkpoints->side));
      }
      run_columns(done, std::min(tiles_.width, box_.columns - done), end, checkpoints, moves);
      if (moves) moves += tiles_.move_bytes(box_.rows);
    }
    if (!end || rules_.local) return;
    for (int i = rules_.free_query_end ? 1 : pair_.m; i <= pair_.m; ++i) offer(*end, column_[i], i, pair_.n);
  }

 private:
  Edge table_edge(int i, int j) const {
    if (!in_band(rules_, i, j, pair_.m, pair_.n)) return left_out_;
    Score best = i ? rules_.left(i) : rules_.top(j);
    return {best, {best + rules_.tilt() - rules_.open(0), best + rules_.tilt() - rules_.open(1)}};
  }

  void offer(End& end, Edge cell, int i, int j) const { end.offer(rules_.untilted(cell.best, i, j), i, j); }

  // Only whole tables are swept with a bound on gains, so these rows and columns are the table's.
  bool is_alive(Edge cell, int i, int j) const {
    return coverage_.gain_bound->at(cell.best, i, j) >= coverage_.least;
  }

  bool any_alive(int i, int done, int width) const {
    for (int c = width - 1; c >= 0; --c) {
      if (is_alive(row_[c], i, done + 1 + c)) return true;
    }
    return false;
  }

  // The rows (from, to] that the next columns need at the least.
  std::pair<int, int> rows_needed(int done, int width) {
    if (coverage_.gain_bound) {
      while (first_ <= last_ && !is_alive(column_[first_], first_, done)) column_[first_++] = left_out_;
      while (first_ <= last_ && !is_alive(column_[last_], last_, done)) column_[last_--] = left_out_;
      bool from_top = rules_.free_target_start && any_alive(0, done, width);
      if (first_ > last_) return {0, from_top ? std::min(width, box_.rows) : 0};
      return {from_top ? 0 : std::max(first_ - 1, 0), std::min(last_ + width + 1, box_.rows)};
    }
    if (coverage_.half_width < 0) return {0, box_.rows};
    auto row_at = [&](int column, Score offset) {
      Score i = band_centre(box_.left + column, pair_.m, pair_.n) + offset;
      return int(std::clamp<Score>(i - box_.top, 0, box_.rows));
    };
    return {row_at(done, -coverage_.half_width - 1), row_at(done + width, coverage_.half_width)};
  }

  void run_columns(int done, int width, End* end, Checkpoints* checkpoints, char* moves) {
    for (int c = 0; c < width; ++c)
      row_[c] = top_ ? top_[done + 1 + c] : table_edge(0, box_.left + done + 1 + c);
    const Edge top_right = row_[width - 1];
    if (end) coverage_.least = std::max(coverage_.least, end->score);
    auto [from, to] = rows_needed(done, width);
    if (from > 0) std::fill_n(row_, width, left_out_);
    for (int k = 1; checkpoints && k <= checkpoints->row_count(); ++k) {
      std::fill_n(checkpoints->row(k) + done + 1, width, left_out_);
    }

    if (from < to) tiles_.load_columns(box_.left + done, width);
    Score corner = column_[from].best;
    for (int r = from; r < to;) {
      int stop = std::min(to, r + tiles_.tallest);
      if (checkpoints) stop = std::min<Score>(stop, Score(r / checkpoints->side + 1) * checkpoints->side);
      Score next_corner = column_[stop].best;
      tiles_.fill({box_.top + r, box_.left + done, stop - r, width}, corner, row_, column_ + r + 1, end,
                  moves);
      corner = next_corner, r = stop;
      if (checkpoints && r < box_.rows && r % checkpoints->side == 0) {
        std::copy_n(row_, width, checkpoints->row(r / checkpoints->side) + done + 1);
      }
      if (coverage_.gain_bound && r == to && any_alive(r, done, width))
        to = std::min(to + tiles_.width / 2, box_.rows);
    }
    if (end && !rules_.local && rules_.free_target_end && from < to && to == box_.rows) {
      for (int c = 0; c < width; ++c) offer(*end, row_[c], pair_.m, done + 1 + c);
    }

    // Whatever else the column holds belongs to earlier columns.
    for (int r = first_; r <= std::min(from, last_); ++r) column_[r] = left_out_;
    for (int r = std::max(to + 1, first_); r <= last_; ++r) column_[r] = left_out_;
    if (from == 0) column_[0] = top_right;
    first_ = from, last_ = to;
  }

  Tiles& tiles_;
  const Rules rules_;
  const Pair& pair_;
  const Box box_;
  const Edge* const top_;
  Coverage coverage_;
  const Edge left_out_;

  Edge row_[kWidestTile];
  Edge* const column_;
  int first_ = 0, last_;  // outside these rows the column is all left out
};

}  // namespace gpualign
