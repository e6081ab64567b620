// One alignment a lane.
//
// All lanes run down the rows together, one strip of columns at a time. A lane whose target ends
// takes the next pair at once, so targets of any mix of lengths keep the lanes full.
#include "../kernels.h"
#include "../simd/peak.h"
#include "ends.h"

namespace gpualign {
namespace {

template <class T, bool Local, bool Trace, class Scorer, int Pieces>
class Lanes {
  using V = Vec<T>;
  using Moves = RowMoves<T, Pieces>;
  static constexpr int kLanes = V::kLanes;

 public:
  // `pairs` are not empty, and come longest target first.
  Lanes(Worker& worker, const std::vector<Pair>& pairs)
      : worker_(worker),
        rules_(worker.task.rules),
        range_(range_of<T>(rules_)),
        pairs_(pairs),
        scorer_(worker.scoring, query_letters(pairs, Scorer::kShared), worker.table),
        rows_(longest_query(pairs)),
        kept_(worker, Local ? 0 : rows_, range_.zero) {
    border_ = worker.border.reserve<Border>(rows_);
    std::fill_n(border_, rows_, Border{});
    if constexpr (!Scorer::kShared) {
      letters_ = worker.letters.reserve<T>(size_t(rows_) * kLanes);
      std::fill_n(letters_, size_t(rows_) * kLanes, Scorer::kPadding);
    }
    if constexpr (!Local) keep_.resize(rows_);
    if constexpr (Trace) {
      ring_size_ = strips_in(pairs.front().n);
      ring_ = worker.moves.reserve<Moves>(size_t(ring_size_) * rows_);
    }
  }

  // Returns the pairs that need wider lanes, or their moves.
  std::vector<Pair> run() {
    while (start_strip()) {
      sweep();
      finish_strip();
      worker_.watch.tick(Score(rows_) * kLanes * kColumns);
    }
    return std::move(unfinished_);
  }

 private:
  struct Border {
    V best;
    Gap<V, Pieces> deletion;
  };
  struct Seat {
    const Pair* pair = nullptr;
    int done = 0;        // columns before this strip
    int first_slot = 0;  // in the ring of moves
    End end;
  };

  bool start_strip() {
    uint64_t words[kLanes];
    bool any = false;
    keep_all_ = false;
    fresh_ = V{};
    for (int lane = 0; lane < kLanes; ++lane) {
      Seat& seat = seats_[lane];
      if (!seat.pair && !take_pair(lane)) {
        words[lane] = worker_.scoring.word(nullptr, 0);
        continue;
      }
      any = true;
      int left = seat.pair->n - seat.done;
      words[lane] = worker_.scoring.word(seat.pair->target + seat.done, left);
      if (!Local || Trace) done_.raw[lane] = T(seat.done);
      if (!Local && left <= kColumns && rules_.free_query_end) keep_all_ = true;
    }
    if (any) scorer_.load(words);
    return any;
  }

  bool take_pair(int lane) {
    for (; next_ < pairs_.size(); ++next_) {
      if (range_.holds_border(rules_, pairs_[next_].m, pairs_[next_].n)) break;
      unfinished_.push_back(pairs_[next_]);
    }
    if (next_ == pairs_.size()) return false;
    const Pair& pair = pairs_[next_++];
    seats_[lane] = {&pair, 0, slot_, end_on_border(rules_, pair.m, pair.n)};
    if (Local && rules_.head_start) write_border(lane);
    else fresh_.raw[lane] = 1;
    peak_.score.raw[lane] = T(range_.zero);
    peak_.row.raw[lane] = peak_.column.raw[lane] = 0;
    if constexpr (!Local) ++keep_[pair.m - 1];
    if constexpr (!Scorer::kShared) {
      T* letters = letters_ + lane;
      for (int i = 0; i < pair.m; ++i) letters[i * kLanes] = Scorer::encode(pair.query[i]);
      for (int i = pair.m; i < rows_; ++i) letters[i * kLanes] = Scorer::kPadding;
    }
    return true;
  }

  // An extension's column 0 falls to the floor, so the sweep cannot make it as it goes.
  GA_NOINLINE void write_border(int lane) {
    for (int i = 0; i < rows_; ++i) {
      const Score best = range_.zero + rules_.left(i + 1);
      border_[i].best.raw[lane] = T(best);
      for (int p = 0; p < Pieces; ++p) border_[i].deletion.piece[p].raw[lane] = T(best - rules_.open(p));
    }
  }

  // Row 0 above this strip.
  GA_INLINE Strip<V, kColumns, Pieces> top_of_strip(const Costs<V, Pieces>& costs) const {
    Strip<V, kColumns, Pieces> strip;
    strip.corner = select(fresh_.raw != 0, costs.zero, top(0));
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) {
      strip.best[c] = top(c + 1);
      strip.insertion[c] = costs.opened(strip.best[c]);
    }
    return strip;
  }

  // Row 0, so many columns past those done. Under one piece it is a straight line from column 1 on.
  GA_INLINE V top(int columns) const {
    if (Pieces > 1 || (Local && rules_.head_start)) return bent_top(columns);
    const Score slope = rules_.top(2) - rules_.top(1);
    return add(V::all(range_.zero + rules_.top(1) + (columns - 1) * slope), times(done_, slope));
  }

  GA_NOINLINE V bent_top(int columns) const {
    V row;
    for (int lane = 0; lane < kLanes; ++lane)
      row.raw[lane] = T(range_.zero + rules_.top(seats_[lane].done + columns));
    return row;
  }

  GA_NOINLINE void sweep() {
    const auto costs = costs_in<T, Pieces>(rules_, range_.zero);
    const V slope = V::all(rules_.left(2) - rules_.left(1)), least = V::all(range_.zero + 1);
    const V first_column = add(done_, V::all(1));
    const auto fresh = fresh_.raw != 0;
    const Code* query = pairs_.front().query;
    const int* keep = keep_.data();
    const bool keep_all = keep_all_;
    Border* border = border_;
    Moves* moves = ring_ + size_t(slot_) * rows_;

    Strip<V, kColumns, Pieces> strip = top_of_strip(costs);
    V edge = V::all(range_.zero + rules_.left(1));
    Peak<T> peak = peak_;
    for (int i = 0, rows = rows_; i < rows; ++i) {
      V left = select(fresh, edge, border[i].best);
      Gap<V, Pieces> deletion = costs.opened(edge);
      GA_UNROLL
      for (int p = 0; p < Pieces; ++p)
        deletion.piece[p] = select(fresh, deletion.piece[p], border[i].deletion.piece[p]);
      auto scores = [&] {
        if constexpr (Scorer::kShared) return scorer_.row(query[i]);
        else return scorer_.row(letters_ + size_t(i) * kLanes);
      }();
      NoMoves none;
      if constexpr (Trace) prepare_ahead(moves + i);
      if constexpr (Trace) strip.template descend<Local>(left, deletion, scores, costs, moves[i]);
      else strip.template descend<Local>(left, deletion, scores, costs, none);
      border[i].best = strip.best[kColumns - 1];
      border[i].deletion = deletion;

      if constexpr (Local && Trace) {
        peak.note_place(strip.best, least, V::all(i + 1), first_column);
      } else if constexpr (Local) {
        peak.note_score(strip.best);
      } else {
        edge = Pieces == 1 ? add(edge, slope) : V::all(range_.zero + rules_.left(i + 2));
        if (__builtin_expect(keep_all || keep[i], 0)) kept_.keep(i, strip.best);
      }
    }
    peak_ = peak;
  }

  void finish_strip() {
    for (int lane = 0; lane < kLanes; ++lane) {
      Seat& seat = seats_[lane];
      if (!seat.pair) continue;
      if (!Local && rules_.free_target_end) kept_.offer_last_row(seat.end, *seat.pair, lane, seat.done);
      bool overflowed = Local && peak_.score[lane] - range_.zero > range_.ceiling;
      if (overflowed || seat.done + kColumns >= seat.pair->n) finish_pair(lane);
      seat.done += kColumns;
    }
    if (Trace && ++slot_ == ring_size_) slot_ = 0;
  }

  void finish_pair(int lane) {
    Seat& seat = seats_[lane];
    const Pair& pair = *std::exchange(seat.pair, nullptr);
    Score peak;
    if constexpr (Local) {
      peak = peak_.score[lane] - range_.zero;
      seat.end.offer(peak, peak_.row[lane], peak_.column[lane]);
    } else {
      --keep_[pair.m - 1];
      peak = kept_.at(lane, pair.m, pair.n);
      kept_.offer_last_column(seat.end, pair, lane, 0, pair.m);
    }
    if (peak > range_.ceiling) return unfinished_.push_back(pair);
    if (!Local && !Trace && worker_.traces()) {
      if (!worker_.report_if_diagonal(pair, seat.end)) unfinished_.push_back(pair);
      return;
    }

    Walk walk = Walk::from(seat.end);
    if constexpr (Trace)
      worker_.follow<Pieces>(walk, pair, LaneMoves{ring_, ring_size_, rows_, seat.first_slot, lane}, 0, 0);
    worker_.report(pair, seat.end.score, walk);
  }

  struct LaneMoves {
    const Moves* ring;
    int ring_size, rows, first_slot, lane;

    GA_INLINE bool has(Move move, unsigned i, unsigned j) const {
      int slot = first_slot + (j - 1) / kColumns;
      if (slot >= ring_size) slot -= ring_size;
      return ring[size_t(slot) * rows + i - 1].has(move, (j - 1) % kColumns, lane);
    }
  };

  Worker& worker_;
  const Rules rules_;
  const Range range_;
  const std::vector<Pair>& pairs_;
  size_t next_ = 0;
  std::vector<Pair> unfinished_;

  Scorer scorer_;
  Seat seats_[kLanes];
  V fresh_{};  // not 0 in lanes at their first strip
  V done_{};   // Seat::done
  Peak<T> peak_{};
  const int rows_;
  Border* border_;
  T* letters_ = nullptr;  // the queries, side by side

  const KeptRows<T> kept_;
  std::vector<int> keep_;  // how many seated queries end in each row
  bool keep_all_ = false;

  // The moves of as many strips as the longest target has.
  Moves* ring_ = nullptr;
  int ring_size_ = 0, slot_ = 0;
};

template <class T, bool Local, class Scorer, int Pieces = 1>
std::vector<Pair> run(Worker& worker, const std::vector<Pair>& pairs, bool with_moves) {
  if constexpr (Pieces == 1 && sizeof(T) == 2 && !Scorer::kShared) {
    if (worker.task.rules.pieces() == 2) return run<T, Local, Scorer, 2>(worker, pairs, with_moves);
  }
  if (with_moves) return Lanes<T, Local, true, Scorer, Pieces>(worker, pairs).run();
  return Lanes<T, Local, false, Scorer, Pieces>(worker, pairs).run();
}

}  // namespace

template <class T, template <class> class Scorer>
std::vector<Pair> align_in_lanes(Worker& worker, const std::vector<Pair>& pairs, bool with_moves) {
  if (pairs.empty()) return {};
  if constexpr (sizeof(T) == 1) return Lanes<T, true, false, Scorer<T>, 1>(worker, pairs).run();
  else
    return (worker.task.rules.local ? run<T, true, Scorer<T>> : run<T, false, Scorer<T>>)(worker, pairs,
                                                                                          with_moves);
}

template std::vector<Pair> align_in_lanes<uint8_t, SharedQuery>(Worker&, const std::vector<Pair>&, bool);
template std::vector<Pair> align_in_lanes<int16_t, SharedQuery>(Worker&, const std::vector<Pair>&, bool);
template std::vector<Pair> align_in_lanes<int16_t, Comparing>(Worker&, const std::vector<Pair>&, bool);
template std::vector<Pair> align_in_lanes<int16_t, Gathering>(Worker&, const std::vector<Pair>&, bool);
template std::vector<Pair> align_in_lanes<int32_t, SharedQuery>(Worker&, const std::vector<Pair>&, bool);
template std::vector<Pair> align_in_lanes<int32_t, Gathering>(Worker&, const std::vector<Pair>&, bool);

}  // namespace gpualign
