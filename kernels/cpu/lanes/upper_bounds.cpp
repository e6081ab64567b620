// Rules out local pairs by a cheaper table whose scores are never lower than the true ones.
//
// The table is tilted as in recurrence.h: a cell holds its score plus (i + j) * extend, so a gap costs only
// its opening. It relaxes the recurrence in three ways, and each can only raise a score:
//
// 1. One gap state G stands for both I and D, and for two columns at once. G is the best H - open of all the
//    cells above and to the left, and every true I and D is one of those.
// 2. The floor of 0 enters G only before every fourth column, with its tilted value in the last of the four.
//    In the other three that is above the true floor.
// 3. Peaks are read from G after every fourth column, as if they came from the first of the four. From any
//    other they have lost less on the way.
//
// A cell then takes under 5 operations in place of 9. A path that reaches its floor ends where a peak does,
// so a pair that is not ruled out is also cut down to the rows and columns up to its last such peak.
//
// Under a high floor the sweep stops early. A path that goes on below some row gains there no more than the
// sum of the query letters' best scores, so it must have earned the rest of its floor above that row.
#include "../kernels.h"

namespace gpualign {
namespace {

// One look-up takes a row of so many scores, which is the stride of a LaneMatrix with fewer letters.
constexpr int kShortRow = 32;

// How the scores of the relaxed table sit in a byte. The tilt starts again after each stretch of rows.
struct ByteFrame {
  // The tilt of a stretch takes a quarter of the byte, and starting again costs about as much as half a row.
  static constexpr int kTiltOfStretch = 64;

  explicit ByteFrame(const Rules& rules)
      : extend(rules.gap_extend),
        open(std::min(rules.gap_open, rules.open(rules.pieces() - 1)) - extend),
        stretch(int(std::max<Score>(kTiltOfStretch / std::max(extend, 1LL), 1))),
        zero(open - rules.lowest + kColumns * extend),
        hidden(open + (kColumns - 1) * extend),
        highest_floor(UINT8_MAX - zero - (stretch + kColumns) * extend - rules.highest - 2 * extend) {}

  // Returns how a score of 0 is written in the last column of a strip, so many rows into a stretch.
  Score zero_in(int row) const { return zero + (row + kColumns - 1) * extend; }

  Score extend, open;  // Opening a gap costs `open` more than extending one.
  int stretch;
  Score zero;           // No sum falls further than this below the first cell's 0.
  Score hidden;         // A score is at most this much above the peak that is read for it.
  Score highest_floor;  // Until a peak shows that this floor may be reached, no sum has wrapped.
};

// Sweeps the first rows of each query against a target in each lane. The queries share each strip's scores,
// and a lane takes the next target as soon as its own has ended.
class UpperBounds {
  using V = Vec<uint8_t>;
  using Strips = Vec<uint32_t>;
  static constexpr int kLanes = V::kLanes, kHalf = kColumns / 2;

 public:
  UpperBounds(Worker& worker, const PairGrid& grid)
      : worker_(worker),
        grid_(grid),
        frame_(worker.task.rules),
        by_position_(worker.task.rules.profiles),
        letters_(by_position_
                     ? grid.pairs.front().m
                     : query_letters({grid.pairs.begin(), grid.pairs.begin() + grid.queries}, false)),
        matrix_(worker.scoring.of_query(grid.pairs.front().query), letters_, 2 * frame_.extend),
        profile_(by_position_ ? nullptr : worker.table.reserve<V>(letters_ * kColumns)),
        queries_(grid.queries) {
    for (int k = 0; k < frame_.stretch + kColumns; ++k) zeros_[k] = V::all(frame_.zero_in(k - kHalf));
    size_t rows = 0;
    for (int q = 0; q < grid.queries; ++q) rows += choose_rows(q);
    peaks_ = worker.kept_rows.reserve<V>(rows / frame_.stretch + 1);
    Border* border = worker.border.reserve<Border>(rows);
    for (Query& query : queries_) {
      query.border = border;
      for (int i = 0; i < query.rows; ++i) *border++ = {zeros_[i % frame_.stretch + kHalf - 1], V{}};
    }
  }

  void run() {
    for (;; ++strip_) {
      for (int first = 0; first < kLanes; first += Strips::kLanes) {
        for (unsigned due = equal_lanes(Strips::load(due_ + first), Strips::all(strip_)); due; due &= due - 1)
          tend(first + __builtin_ctz(due));
      }
      if (!busy_) return;
      load();
      for (Query& query : queries_) {
        const V peak = by_position_ ? sweep<true>(query) : sweep<false>(query);
        if (any_at_least(peak, query.limits)) note(query, peak);
        worker_.stop_check.tick(Score(query.rows) * kLanes * kColumns);
        worker_.bound_credit -= query.rows * kLanes * kColumns / kTimesFaster;
      }
    }
  }

 private:
  // What a row hands on to the next strip: the H of the row above it, and its G less the floor of 0 there.
  struct Border {
    V diagonal, gap;
  };

  // A path that reaches its floor lies within so many rows and columns.
  struct Part {
    int rows = 0, columns = 0;
  };

  struct Query {
    const Code* letters;
    int length, rows;
    Score rest = 0;  // The rows that are left out add at most this much.
    Border* border;
    V limits = V::all(UINT8_MAX);  // A lower peak shows that no path ending there reaches its floor.
    Part parts[kLanes];
  };

  struct Lane {
    const Pair* pairs = nullptr;  // These are its target's, one for each query.
    uint32_t first_strip = 0;
    uint64_t last_word = 0;  // This holds the letters of a last strip that is not full.
  };

  // A query's sweep stops where its rest still leaves a floor that chance seldom reaches. Where a scoring's
  // bounds fit a byte at all, that is well below the highest one.
  int choose_rows(int q) {
    Query& query = queries_[q];
    query.letters = grid_.pairs[q].query, query.rows = query.length = grid_.pairs[q].m;
    Score lowest = -kNoScore;
    for (size_t k = q; k < grid_.pairs.size(); k += grid_.queries)
      lowest = std::min(lowest, grid_.pairs[k].floor);
    for (; query.rows > 0; --query.rows) {
      const Score rest = query.rest + worker_.scoring.best_of(query.letters + query.rows - 1);
      if (lowest - rest < std::max(frame_.highest_floor * 3 / 5, frame_.hidden + 1)) break;
      query.rest = rest;
    }
    return query.rows;
  }

  // Called in the strip where a lane's whole words end, and in each one after that.
  void tend(int k) {
    Lane& lane = lanes_[k];
    if (lane.pairs && columns_done(lane) >= lane.pairs->n) finish(k);
    if (!lane.pairs && next_ < grid_.pairs.size()) begin(k);
    const int left = lane.pairs ? lane.pairs->n - columns_done(lane) : 0;
    const Code* const letters = lane.pairs ? lane.pairs->target + columns_done(lane) : nullptr;
    if (left < kColumns) lane.last_word = worker_.scoring.word(letters, left);
    words_[k] = left < kColumns ? reinterpret_cast<const Code*>(&lane.last_word) : letters;
    due_[k] = strip_ + std::max(left / kColumns, 1);
  }

  void begin(int k) {
    const Pair* pair = &grid_.pairs[next_];
    lanes_[k] = {pair, strip_}, next_ += grid_.queries, ++busy_;
    for (Query& query : queries_) {
      const Score limit = std::min(pair->floor - query.rest, frame_.highest_floor) - frame_.hidden;
      query.limits.raw[k] = uint8_t(limit > 0 ? limit : UINT8_MAX);
      query.parts[k] = limit > 0 ? Part{} : Part{pair->m, pair->n};
      ++pair;
    }
  }

  int columns_done(const Lane& lane) const { return int(strip_ - lane.first_strip) * kColumns; }

  void load() {
    transpose_words([&](int k) { return load_word(words_[k], kColumns, 0); }, columns_);
    for (const Code*& word : words_) word += kColumns;
    if (by_position_) return;
    matrix_.tabulate(columns_, profile_);
    // The diagonal into the first column comes with the tilt of the strip before.
    const V shift = V::all(kColumns * frame_.extend);
    for (V *first = profile_, *stop = first + letters_ * kColumns; first < stop; first += kColumns)
      *first = subtract(*first, shift);
  }

  // Widens the part of each lane whose peak has reached its limit. Where sums may wrap from here on, or the
  // sweep has left out rows, that part is the whole table.
  GA_NOINLINE void note(Query& query, V peak) {
    for (int k = 0; k < kLanes; ++k) {
      if (peak[k] < query.limits[k] || !lanes_[k].pairs) continue;
      const int n = lanes_[k].pairs->n;
      if (query.rows < query.length || peak[k] >= frame_.highest_floor - frame_.hidden) {
        query.parts[k] = {query.length, n}, query.limits.raw[k] = UINT8_MAX;
        continue;
      }
      int stretches = (query.rows - 1) / frame_.stretch + 1;
      while (peaks_[stretches - 1][k] < query.limits[k]) --stretches;
      query.parts[k] = {std::max(query.parts[k].rows, std::min(stretches * frame_.stretch, query.rows)),
                        std::min(columns_done(lanes_[k]) + kColumns, n)};
    }
  }

  void finish(int k) {
    const Pair* pair = std::exchange(lanes_[k].pairs, nullptr);
    --busy_;
    for (Query& query : queries_) {
      const Part part = query.parts[k];
      if (part.rows) clear_border(query, k);
      query.limits.raw[k] = UINT8_MAX;
      if (pair->row != PairGrid::kNoRow) settle(*pair, part);
      ++pair;
    }
  }

  // Few pairs are left of each query, and of many heights, so they wait to share the lanes with others.
  void settle(Pair pair, Part part) {
    worker_.bound_credit += pair.cells() - kTimesSlower * Score(part.rows) * part.columns;
    if (!part.rows && pair.floor > 0) return worker_.report_none(pair);
    pair.m = part.rows, pair.n = part.columns;
    worker_.cigars.postponed.push_back(pair);
  }

  // A lane's next target takes over the border, which can only raise its bound. But the border of a pair that
  // is left is high, and may have wrapped.
  void clear_border(const Query& query, int k) {
    for (int first = 0; first < query.rows; first += frame_.stretch) {
      const int stop = std::min(first + frame_.stretch, query.rows), step = int(frame_.extend);
      int zero = int(frame_.zero_in(-1));
      for (Border *row = query.border + first, *end = query.border + stop; row < end; ++row, zero += step)
        row->diagonal.raw[k] = uint8_t(zero), row->gap.raw[k] = 0;
    }
  }

  // Sweeps one strip, and returns its peak. It also keeps the peak of each stretch. A profile has no two rows
  // alike, so its scores are looked up as they are needed.
  template <bool ByPosition>
  GA_NOINLINE V sweep(const Query& query) {
    const V open = V::all(frame_.open), restart = V::all(frame_.stretch * frame_.extend);
    V best[kColumns], gaps[kColumns / 2], highest{};
    GA_UNROLL
    for (V& each : best) each = V::all(frame_.zero_in(-1));
    GA_UNROLL
    for (V& each : gaps) each = V::all(frame_.zero);
    const V *const profile = profile_, shift = V::all(kColumns * frame_.extend);
    const uint8_t* own = matrix_.row(0);
    V columns[kColumns];
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) columns[c] = columns_[c];
    Border* border = query.border;
    V* peaks = peaks_;
    for (const Code *letter = query.letters, *last = letter + query.rows; letter < last;) {
      const Code* const stop = letter + std::min<ptrdiff_t>(frame_.stretch, last - letter);
      V peak{};
      // `zero[k]` is how 0 is written in column k + 3 of this row.
      for (const V* zero = zeros_; letter < stop; ++letter, ++zero, ++border) {
        auto score = [&, scores = ByPosition ? nullptr : profile + size_t(*letter) * kColumns](int c) {
          if constexpr (ByPosition)
            return c ? look_up(own, columns[c]) : subtract(look_up(own, columns[c]), shift);
          else return scores[c];
        };
        const V diagonal = std::exchange(border->diagonal, best[kColumns - 1]);
        GA_UNROLL
        for (int c = kColumns - 1; c >= 0; --c) best[c] = add(c ? best[c - 1] : diagonal, score(c));
        own += kShortRow;
        V gap = border->gap;
        GA_UNROLL
        for (int c = 0; c < kColumns; c += 2) {
          if (c % kHalf == 0) gap = add(gap, zero[c]);
          const V opened = subtract(max(best[c], best[c + 1]), open);
          gap = max(gap, gaps[c / 2]);
          best[c] = max(best[c], gap);
          gaps[c / 2] = gap = max(gap, opened);
          best[c + 1] = max(best[c + 1], gap);
          if (c % kHalf) peak = max(peak, gap = excess(gap, zero[c + 2]));
        }
        border->gap = gap;
      }
      highest = max(highest, *peaks++ = peak);
      GA_UNROLL
      for (V& each : best) each = subtract(each, restart);
      GA_UNROLL
      for (V& each : gaps) each = subtract(each, restart);
    }
    return highest;
  }

  // Beside a cell of a plain sweep for scores, one of the bound is about so many times faster. One of a pair
  // that is left is slower, since it shares no query.
  static constexpr int kTimesFaster = 2, kTimesSlower = 3;

  Worker& worker_;
  const PairGrid& grid_;
  const ByteFrame frame_;
  const bool by_position_;  // If so, the grid has one query.
  const int letters_;
  const LaneMatrix<uint8_t> matrix_;
  V* const profile_;
  std::vector<Query> queries_;
  V columns_[kColumns];  // These are the target letters of the strip.
  V zeros_[ByteFrame::kTiltOfStretch + kColumns], *peaks_;

  Lane lanes_[kLanes];
  const Code* words_[kLanes];  // Each points to its lane's letters for the next strip.
  uint32_t due_[kLanes] = {}, strip_ = 0;
  size_t next_ = 0;
  int busy_ = 0;
};

// One cell in so many may go to bounds that rule out nothing, so trying costs a few percent at most.
constexpr int kBoundTrialShare = 50;

}  // namespace

bool suits_upper_bounds(const Task& task) {
  const Rules& rules = task.rules;
  if (!rules.local || rules.head_start || task.paths || task.model || task.bans.offsets) return false;
  if (rules.profiles && rules.letters >= kShortRow) return false;
  const ByteFrame frame(rules);
  return frame.highest_floor > frame.hidden && (task.floors.table || task.cutoff > frame.hidden) &&
         (task.strategy == Strategy::kAuto || task.strategy == Strategy::kUpperBounds);
}

bool rule_out_by_upper_bounds(Worker& worker, const PairGrid& grid) {
  Score rows = 0, columns = 0;
  for (int q = 0; q < grid.queries; ++q) rows += grid.pairs[q].m;
  for (size_t k = 0; k < grid.pairs.size(); k += grid.queries) columns += grid.pairs[k].n;
  worker.bound_credit += rows * columns / kBoundTrialShare;
  // One long target would keep its lane busy long after the others had finished.
  const bool fills_lanes = Score(grid.pairs.front().n) * Vec<uint8_t>::kLanes <= 2 * columns;
  if (worker.task.strategy == Strategy::kAuto && (worker.bound_credit < 0 || !fills_lanes)) return false;
  UpperBounds(worker, grid).run();
  return true;
}

}  // namespace gpualign
