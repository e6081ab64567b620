// One tile of one pair's table, vectorised along the anti-diagonal.
//
// The top lane has the tile's first strip, the lane below it the second, and so on. Each lane is one
// row behind the lane above it, and takes over that lane's right edge at every step.
//
// Borders are 64-bit. Inside a tile scores are kept relative to its best border cell, and cells so
// close together differ little, so 16-bit lanes serve pairs of any length.
#pragma once

#include <limits>

#include "peak.h"
#include "worker.h"

namespace gpualign {

// H in a cell, and the gap score that it passes on across the border: I downwards, D rightwards.
struct Edge {
  Score best, gap;
};

// Rows top + 1 to top + rows, and columns left + 1 to left + columns.
struct Box {
  int top, left, rows, columns;

  int bottom() const { return top + rows; }
  int right() const { return left + columns; }
};

template <class T>
constexpr int kTileWidth = Vec<T>::kLanes * kColumns;

// How far apart two H in one tile can be. The best path to one cell can be turned towards another
// k rows or columns away by giving up at most k pairs of letters and opening one gap.
inline Score tile_spread(const Rules& rules, int rows, int columns) {
  return Score(rows + columns) * (rules.highest + 2 * rules.gap_extend) + 2 * rules.gap_open;
}

// Values lie within a spread below the best border cell, less a gap or a substitution, and within
// a spread above it, plus a substitution.
template <class T>
bool tile_fits(const Rules& rules, int rows) {
  Score step = 2 * rules.gap_open + rules.gap_extend - rules.lowest + rules.tilted(rules.highest);
  return tile_spread(rules, rows, kTileWidth<T>) + step < std::numeric_limits<T>::max();
}

template <class T, bool Local, class Scorer, bool Banded = false>
class Tiles {
  using V = Vec<T>;
  static constexpr int kLanes = V::kLanes;
  // Of 64-bit lanes a part is enough, which keeps sums with a base in range.
  static constexpr Score kHighest = std::min<Score>(std::numeric_limits<T>::max(), -kNoScore);

 public:
  static constexpr int kWidth = kTileWidth<T>;
  static constexpr int steps(int rows) { return rows + kLanes - 1; }

  Tiles(Worker& worker, const Pair& pair, int tallest)
      : worker_(worker),
        rules_(worker.job.rules),
        pair_(pair),
        scorer_(worker.scoring, highest_code(pair.query, pair.m) + 1, worker.table),
        room_(std::min(tallest, pair.m) + 2 * kLanes),
        scratch_(worker.letters.reserve<T>(5 * room_)) {}

  // Call before the tiles of each run of columns.
  void load_columns(int left, int columns) {
    uint64_t words[kLanes];
    for (int k = 0; k < kLanes; ++k) {
      int offset = std::min(k * kColumns, columns);
      words[kLanes - 1 - k] = worker_.scoring.word(pair_.target + left + offset, columns - offset);
    }
    scorer_.load(words);
  }

  // Turns the top border `row` into the bottom one, and the left border `column` into the right
  // one. Offers the best local cell to `end`, if given. `moves` has room for every step.
  template <class Moves>
  void fill(Box box, Score corner, Edge* row, Edge* column, End* end, Moves* moves) {
    Frame frame = frame_for(box, corner, row, column);
    T *letters = scratch_, *best_in = letters + room_, *gap_in = best_in + room_;
    T *best_out = gap_in + room_, *gap_out = best_out + room_;
    std::fill_n(letters, kLanes - 1, Scorer::kPadding);
    std::transform(pair_.query + box.top, pair_.query + box.bottom(), letters + kLanes - 1, Scorer::encode);
    std::fill_n(letters + kLanes - 1 + box.rows, kLanes, Scorer::kPadding);
    for (int r = 0; r < box.rows; ++r) best_in[r] = frame.best(column[r].best), gap_in[r] = frame.gap(column[r].gap);
    std::fill_n(best_in + box.rows, 2 * kLanes, 0);
    std::fill_n(gap_in + box.rows, 2 * kLanes, 0);

    Front front;
    load_top(front.strip, box, frame, corner, row);
    front.deletion = V{};
    front.peak = {V::all(end ? frame.threshold(end->score) : 0), V{}, V::all(kWidth)};
    sweep(front, box, frame, Local && end, moves);
    store_bottom(front.strip, box, frame, row);

    // The lane with the last column runs this many steps behind the first.
    int lag = (box.columns - 1) / kColumns;
    for (int r = 0; r < box.rows; ++r) column[r] = {frame.base + best_out[r + lag], frame.base + gap_out[r + lag]};
    if (Local && end) offer_peak(front.peak, box, frame, *end);
    worker_.watch.tick(Score(steps(box.rows)) * kWidth);
  }

  // Reads the moves of tiles that stand side by side.
  struct MovesOfBox {
    const RowMoves<T>* moves;
    Box box;

    GA_INLINE bool has(Move move, int i, int j) const {
      unsigned column = j - 1 - box.left, lag = column % kWidth / kColumns;
      size_t step = size_t(column / kWidth) * steps(box.rows) + (i - 1 - box.top) + lag;
      return moves[step].has(move, column % kColumns, kLanes - 1 - lag);
    }
  };

 private:
  // Border cells that a band left out are raised to `floor`, which is below every true H of the
  // tile. So no cell gains more than its true score, and cells on optimal paths keep theirs.
  struct Frame {
    Score base, floor, gap_floor;

    GA_INLINE T best(Score value) const { return T(std::max(value - base, floor)); }
    GA_INLINE T gap(Score value) const { return T(std::max(value - base, gap_floor)); }
    T threshold(Score value) const { return best(std::min(value, base + kHighest)); }
  };

  struct Front {
    Strip<V, kColumns> strip;
    V deletion;
    Peak<T> peak;
  };

  struct BandFence {
    const V* first_rows;  // of the band in each column, counted from the tile's first
    V rows, height, outside;

    GA_INLINE V operator()(int c, V best) const {
      using Bits = typename V::Bits;
      return select(Bits(rows.raw) - Bits(first_rows[c].raw) <= Bits(height.raw), best, outside);
    }
  };

  void find_band(Box box, V first_column, V (&first_rows)[kColumns]) const {
    for (int c = 0; c < kColumns; ++c) {
      for (int lane = 0; lane < kLanes; ++lane) {
        Score j = std::min<Score>(box.left + 1 + first_column[lane] + c, pair_.n);
        first_rows[c].raw[lane] = T(band_centre(j, pair_.m, pair_.n) - rules_.band - box.top - 1);
      }
    }
  }

  Frame frame_for(Box box, Score corner, const Edge* row, const Edge* column) const {
    // Neighbours in an explicit band can differ by any amount, so there the lanes hold whole scores.
    if (Banded) return {0, -kHighest / 2, -kHighest / 2};
    Score base = corner;
    for (int c = 0; c < box.columns; ++c) base = std::max(base, row[c].best);
    for (int r = 0; r < box.rows; ++r) base = std::max(base, column[r].best);
    Score floor = -tile_spread(rules_, box.rows, kWidth);
    if (Local) floor = std::max(floor, -base);
    return {base, floor, floor - rules_.gap_open};
  }

  void load_top(Strip<V, kColumns>& strip, Box box, Frame frame, Score corner, const Edge* row) const {
    T best[kWidth + 1], gap[kWidth];
    best[0] = frame.best(corner);
    for (int c = 0; c < box.columns; ++c) best[c + 1] = frame.best(row[c].best), gap[c] = frame.gap(row[c].gap);
    for (int c = box.columns; c < kWidth; ++c) best[c + 1] = T(frame.floor), gap[c] = T(frame.gap_floor);
    for (int lane = 0; lane < kLanes; ++lane) {
      int first = (kLanes - 1 - lane) * kColumns;
      strip.corner.raw[lane] = best[first];
      for (int c = 0; c < kColumns; ++c) {
        strip.best[c].raw[lane] = best[first + c + 1];
        strip.insertion[c].raw[lane] = gap[first + c];
      }
    }
  }

  void store_bottom(const Strip<V, kColumns>& strip, Box box, Frame frame, Edge* row) const {
    for (unsigned c = 0; c < unsigned(box.columns); ++c) {
      int lane = kLanes - 1 - c / kColumns;
      row[c] = {frame.base + strip.best[c % kColumns][lane], frame.base + strip.insertion[c % kColumns][lane]};
    }
  }

  void offer_peak(const Peak<T>& peak, Box box, Frame frame, End& end) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      if (peak.column[lane] >= box.columns) continue;
      end.offer(frame.base + peak.score[lane], box.top + 1 + peak.row[lane], box.left + 1 + peak.column[lane]);
    }
  }

  template <class Moves>
  __attribute__((noinline)) void sweep(Front& saved, Box box, Frame frame, bool locate, Moves* moves) {
    const Costs<V> costs{V::all(-rules_.tilted_open()), V::all(-rules_.gap_extend), V::all(frame.floor)};
    const T *letters = scratch_, *best_in = letters + room_, *gap_in = best_in + room_;
    T *best_out = scratch_ + 3 * room_, *gap_out = best_out + room_;
    const int last_lag = (box.columns - 1) / kColumns, last_column = (box.columns - 1) % kColumns;
    const bool narrow = box.columns < kWidth;
    V ahead, first_column;  // each lane's row less the step, and its first column
    for (int lane = 0; lane < kLanes; ++lane) {
      ahead.raw[lane] = T(lane - (kLanes - 1));
      first_column.raw[lane] = T((kLanes - 1 - lane) * kColumns);
    }
    const V least = V::all(frame.threshold(1)), never = V::all(kHighest);
    V first_rows[kColumns];
    if (Banded) find_band(box, first_column, first_rows);
    Front front = saved;

    // While the wave enters and leaves the tile, lanes outside it keep their state.
    auto step = [&](int s, auto at_rim) __attribute__((always_inline)) {
      Strip<V, kColumns>& strip = front.strip;
      const Strip<V, kColumns> before = strip;
      V left = shift_down(strip.best[kColumns - 1], V::load(best_in + s));
      front.deletion = shift_down(front.deletion, V::load(gap_in + s));
      V rows = add(ahead, V::all(s)), worth = least;
      auto fence = [&] {
        if constexpr (Banded) return BandFence{first_rows, rows, V::all(2 * rules_.band), costs.zero};
        else return NoFence{};
      }();
      strip.template descend<Local>(left, front.deletion, scorer_.row(letters + s), costs,
                                    moves[std::is_empty_v<Moves> ? 0 : s], fence);
      if constexpr (at_rim) {
        auto inside = typename V::Bits(rows.raw) < std::make_unsigned_t<T>(box.rows);
        strip.corner = select(inside, strip.corner, before.corner);
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) {
          strip.best[c] = select(inside, strip.best[c], before.best[c]);
          strip.insertion[c] = select(inside, strip.insertion[c], before.insertion[c]);
        }
        worth = select(inside, least, never);
      }
      if (Local && locate) front.peak.note_place(strip.best, worth, rows, first_column);
      best_out[s] = strip.best[kColumns - 1][0];
      gap_out[s] = front.deletion[0];
      if (__builtin_expect(narrow, 0)) {
        // Nothing lies right of a narrow tile, so its D is never read.
        T cells[kColumns][kLanes];
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) strip.best[c].store(cells[c]);
        best_out[s] = cells[last_column][kLanes - 1 - last_lag];
      }
    };
    for (int s = 0; s < box.rows + last_lag; ++s) {
      if (s == kLanes - 1) {
        for (; s < box.rows - 1; ++s) step(s, std::false_type{});
      }
      step(s, std::true_type{});
    }
    saved = front;
  }

  Worker& worker_;
  const Rules rules_;
  const Pair pair_;
  Scorer scorer_;
  const int room_;
  T* const scratch_;  // five rows of `room_`: query letters, then H and D coming in and going out
};

}  // namespace gpualign
