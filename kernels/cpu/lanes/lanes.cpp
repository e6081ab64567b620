// One alignment a lane.
//
// All lanes run down the rows together, one strip of columns at a time. A lane whose target ends
// takes the next pair at once, so targets of any mix of lengths keep the lanes full.
//
// Outside local mode, lanes of one byte hold any score. Memory has it modulo 256, and registers have
// it relative to the corner of a square of cells, within which scores differ by less than that.
#include "../kernels.h"
#include "../simd/peak.h"
#include "ends.h"

namespace gpualign {
namespace {

template <class T, bool Local, Wanted Want, class Scorer, int Pieces>
class Lanes {
  static constexpr bool Trace = Want == Wanted::kMoves;
  static constexpr bool kRelative = std::is_same_v<T, uint8_t>;
  // A byte cannot hold the place of a local end. It traces pairs whose scores are known, and watches for
  // those.
  static constexpr bool kKnowsScores = Trace && std::is_same_v<T, int8_t>;
  static constexpr int kWidth = Scorer::kWidth;
  using Letter = typename Scorer::Letter;
  using V = Vec<T>;
  using Moves = RowMoves<T, Pieces>;
  static constexpr int kLanes = V::kLanes;
  static constexpr uint64_t kEveryLane = ~0ULL >> (64 - kLanes);

 public:
  // `pairs` are not empty, and come longest target first.
  Lanes(Worker& worker, const std::vector<Pair>& pairs)
      : worker_(worker),
        rules_(worker.task.rules),
        range_(range_of<T>(rules_)),
        pairs_(pairs),
        scorer_(worker.scoring.of_query(pairs.front().query),
                rules_.profiles ? longest_query(pairs) : query_letters(pairs, Scorer::kShared), worker.table),
        rows_(longest_query(pairs)),
        kept_(worker, Local ? 0 : rows_, range_.zero) {
    border_ = worker.border.reserve<Border>(rows_);
    std::fill_n(border_, rows_, Border{});
    if constexpr (Scorer::kShared) {
      query_ = worker.letters.reserve<uint16_t>(rows_);
      for (int i = 0; i < rows_; ++i) query_[i] = rules_.profiles ? i : pairs.front().query[i];
    } else {
      letters_ = worker.letters.reserve<Letter>(size_t(rows_) * kLanes);
      std::fill_n(letters_, size_t(rows_) * kLanes, Scorer::kPadding);
    }
    if constexpr (!Local) keep_.resize(rows_);
    if constexpr (kRelative) shifts_.resize(rows_ / kColumns + 1);
    while (Want == Wanted::kEnd && rows_ / row_unit_ > INT8_MAX) row_unit_ *= 2;
    if constexpr (Trace) {
      ring_size_ = strips_in(pairs.front().n);
      ring_ = worker.moves.reserve<Moves>(size_t(ring_size_) * rows_);
    }
  }

  // Returns the pairs that need wider lanes, or their moves.
  std::vector<Pair> run() {
    while (start_strip()) {
      if constexpr (Want == Wanted::kEnd) peak_ = {V::all(range_.zero), V{}, V{}};
      sweep<0>();
      if constexpr (kWidth < kColumns) sweep<kWidth>();
      finish_strip();
      worker_.stop_check.tick(Score(rows_) * kLanes * kColumns);
    }
    return std::move(unfinished_);
  }

 private:
  struct Border {
    V best;
    Gap<V, Pieces> deletion;
  };
  struct LaneState {
    const Pair* pair = nullptr;
    int first_slot = 0;  // in the ring of moves
    End end;
    Score last = 0;  // if relative: the tilted score in the last row, before this strip
  };

  bool start_strip() {
    uint64_t words[kLanes];
    keep_all_ = false;
    fresh_ = V{};
    for (uint64_t rest = idle_; rest; rest &= rest - 1) {
      if (const int lane = __builtin_ctzll(rest); take_pair(lane)) idle_ ^= 1ULL << lane;
    }
    if (idle_ == kEveryLane) return false;
    ending_ = 0;
    for (int lane = 0; lane < kLanes; ++lane) {
      const int left = left_[lane];
      if (__builtin_expect(left > kColumns, 1))
        std::memcpy(&words[lane], target_ends_[lane] - left, kColumns);
      else words[lane] = worker_.scoring.word(target_ends_[lane] - left, left), ending_ |= 1ULL << lane;
    }
    ending_ &= ~idle_;
    keep_all_ = !Local && ending_ && rules_.free_query_end;
    scorer_.load(words);
    return true;
  }

  // The columns before this strip.
  int done(int lane) const { return states_[lane].pair ? states_[lane].pair->n - left_[lane] : 0; }

  bool take_pair(int lane) {
    for (; next_ < pairs_.size(); ++next_) {
      if (kRelative || range_.holds_border(rules_, pairs_[next_].m, pairs_[next_].n)) break;
      unfinished_.push_back(pairs_[next_]);
    }
    if (next_ == pairs_.size()) return false;
    const Pair& pair = pairs_[next_++];
    target_ends_[lane] = pair.target + pair.n, left_[lane] = pair.n, done_.raw[lane] = 0;
    states_[lane] = {&pair, slot_, end_on_border(rules_, pair.m, pair.n), rules_.left(pair.m)};
    if (Local && rules_.head_start) write_border(lane);
    else fresh_.raw[lane] = 1;
    peak_.score.raw[lane] = T(range_.zero);
    if constexpr (kKnowsScores) known_scores_.raw[lane] = T(pair.floor);
    peak_.row.raw[lane] = peak_.column.raw[lane] = 0;
    if constexpr (!Local) ++keep_[pair.m - 1];
    if constexpr (!Scorer::kShared) {
      Letter* letters = letters_ + lane;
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
  GA_INLINE Strip<V, kWidth, Pieces> top_of_strip(const Costs<V, Pieces>& costs, int first) const {
    Strip<V, kWidth, Pieces> strip;
    strip.corner = first ? top(first) : select(fresh_.raw != 0, costs.zero, top(0));
    GA_UNROLL
    for (int c = 0; c < kWidth; ++c) {
      strip.best[c] = top(first + c + 1);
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
      row.raw[lane] = T(range_.zero + rules_.top(done(lane) + columns));
    return row;
  }

  template <int First>
  GA_NOINLINE void sweep() {
    const auto costs = costs_in<T, Pieces>(rules_, range_.zero);
    const V slope = V::all(rules_.left(2) - rules_.left(1)), least = V::all(range_.zero + 1);
    const V first_column = add(done_, V::all(First + 1));
    const auto fresh = fresh_.raw != 0;
    const uint16_t* query = query_;
    const int* keep = keep_.data();
    const bool keep_all = keep_all_;
    Border* border = border_;
    const Letter* letters = letters_;
    const auto scorer = scorer_.rows();
    Moves* moves = ring_ + size_t(slot_) * rows_;

    Strip<V, kWidth, Pieces> strip = top_of_strip(costs, First);
    V edge = V::all(range_.zero + rules_.left(1));
    Peak<T> peak = peak_;
    V shift{};
    auto descend = [&](int i) __attribute__((always_inline)) {
      V left = border[i].best;
      Gap<V, Pieces> deletion = border[i].deletion;
      if constexpr (First == 0 && std::is_same_v<T, int8_t>) {
        left.raw &= ~fresh, deletion.piece[0].raw &= ~fresh;
      } else if constexpr (First == 0) {
        left = select(fresh, edge, left);
        GA_UNROLL
        for (int p = 0; p < Pieces; ++p)
          deletion.piece[p] = select(fresh, costs.opened(edge).piece[p], deletion.piece[p]);
        if constexpr (kRelative) left = add(left, shift), deletion.piece[0] = add(deletion.piece[0], shift);
        if constexpr (!Local)
          edge = Pieces == 1 ? add(edge, slope) : V::all(range_.zero + rules_.left(i + 2));
      }
      auto row = [&] {
        if constexpr (Scorer::kShared) return scorer.row(query[i]);
        else return scorer.row(letters + size_t(i) * kLanes);
      }();
      const From<First, decltype(row)> scores{row};
      if constexpr (Trace) {
        if (First == 0) prepare_ahead(moves + i);
        From<First, Moves&> noted{moves[i]};
        strip.template descend<Local>(left, deletion, scores, costs, noted);
      } else {
        NoMoves none;
        strip.template descend<Local>(left, deletion, scores, costs, none);
      }
      V right = strip.best[kWidth - 1];
      if constexpr (kRelative && First + kWidth == kColumns)
        right = subtract(right, shift), deletion.piece[0] = subtract(deletion.piece[0], shift);
      border[i].best = right, border[i].deletion = deletion;

      if constexpr (kKnowsScores) {
        if (__builtin_expect(any_at_least(Peak<T>::highest(strip.best), known_scores_), 0)) {
          GA_UNROLL
          for (int c = 0; c < kWidth; ++c) noted_[c] = strip.best[c];
          offer_ends(i + 1, First);
        }
      } else if constexpr (Local && Trace) {
        peak.note_place(strip.best, least, V::all(i + 1), first_column);
      } else if constexpr (Local) {
        peak.note_score(strip.best);
      } else if (__builtin_expect(keep_all || keep[i], 0)) {
        V cells[kWidth];
        GA_UNROLL
        for (int c = 0; c < kWidth; ++c) cells[c] = subtract(strip.best[c], shift);
        kept_.keep(i, cells, First);
      }
    };

    const int rows = rows_, at_once = kRelative ? kColumns : Want == Wanted::kEnd ? row_unit_ : rows;
    for (int i = 0, turn = 0; i < rows; ++turn) {
      if constexpr (kRelative) {
        const V change = First ? subtract(shifts_[turn], shift) : subtract(costs.zero, strip.corner);
        shifts_[turn] = shift = add(shift, change), strip.corner = add(strip.corner, change);
        GA_UNROLL
        for (int c = 0; c < kWidth; ++c)
          strip.best[c] = add(strip.best[c], change),
          strip.insertion[c].piece[0] = add(strip.insertion[c].piece[0], change);
      }
      if constexpr (Want == Wanted::kEnd) peak.score = costs.zero;
      for (const int stop = std::min(i + at_once, rows); i < stop; ++i) descend(i);
      if constexpr (Want == Wanted::kEnd) peak_.note_last_row(peak.score, V::all(turn));
    }
    if constexpr (Want != Wanted::kEnd) peak_ = peak;
  }

  GA_NOINLINE void offer_ends(int row, int first) {
    const V highest = Peak<T>::highest(noted_);
    for (int lane = 0; lane < kLanes; ++lane) {
      if (highest[lane] < known_scores_[lane] || !states_[lane].pair) continue;
      int c = 0;
      while (noted_[c][lane] < highest[lane]) ++c;
      states_[lane].end.offer(highest[lane], row, done(lane) + first + c + 1);
    }
  }

  void finish_strip() {
    // In most strips, most lanes have nothing to note.
    const bool notes_all = kRelative || Want == Wanted::kEnd ||
                           (Local ? any_at_least(peak_.score, V::all(range_.zero + range_.ceiling + 1))
                                  : rules_.free_target_end);
    for (uint64_t rest = notes_all ? kEveryLane & ~idle_ : ending_; rest; rest &= rest - 1) {
      const int lane = __builtin_ctzll(rest);
      LaneState& state = states_[lane];
      const Pair& pair = *state.pair;
      const int done = pair.n - left_[lane];
      const Score peak = peak_.score[lane] - range_.zero;
      if constexpr (kRelative) {
        state.last = kept_.follow_last_row(state.end, pair, lane, done, state.last);
      } else if constexpr (Want == Wanted::kEnd) {
        if (peak > state.end.score)
          state.end = {peak, std::min((peak_.row[lane] + 1) * row_unit_, pair.m),
                       std::min(done + kColumns, pair.n)};
      } else if (!Local && rules_.free_target_end) {
        kept_.offer_last_row(state.end, pair, lane, done);
      }
      if ((Local && peak > range_.ceiling) || left_[lane] <= kColumns) finish_pair(lane);
    }
    for (int& left : left_) left = std::max(left - kColumns, 0);
    done_ = add(done_, V::all(kColumns));
    if (Trace && ++slot_ == ring_size_) slot_ = 0;
  }

  void finish_pair(int lane) {
    LaneState& state = states_[lane];
    const Pair& pair = *std::exchange(state.pair, nullptr);
    idle_ |= 1ULL << lane, left_[lane] = 0;
    if constexpr (kKnowsScores) known_scores_.raw[lane] = INT8_MAX;
    Score peak = kNoScore;
    if constexpr (!Local) --keep_[pair.m - 1];
    if constexpr (Local) {
      peak = peak_.score[lane] - range_.zero;
      if (Want != Wanted::kEnd) state.end.offer(peak, peak_.row[lane], peak_.column[lane]);
    } else if constexpr (kRelative) {
      kept_.follow_last_column(state.end, pair, lane, state.last);
    } else {
      peak = kept_.at(lane, pair.m, pair.n);
      kept_.offer_last_column(state.end, pair, lane, 0, pair.m);
    }
    if (peak > range_.ceiling) return unfinished_.push_back(pair);
    if (Want == Wanted::kEnd && state.end.i > 0) return worker_.postpone(pair, state.end);
    if (!Local && !Trace && worker_.traces()) {
      if (!worker_.report_if_diagonal(pair, state.end)) unfinished_.push_back(pair);
      return;
    }

    Walk walk = Walk::from(state.end);
    if constexpr (Trace)
      worker_.follow<Pieces>(walk, pair, LaneMoves{ring_, ring_size_, rows_, state.first_slot, lane}, 0, 0);
    worker_.report(pair, state.end.score, walk);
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
  LaneState states_[kLanes];
  V fresh_{};                                // not 0 in lanes at their first strip
  V done_{};                                 // `done`, as far as a lane holds it
  uint64_t idle_ = kEveryLane, ending_ = 0;  // the lanes with no pair, and those at their last strip
  const Code* target_ends_[kLanes] = {};
  int left_[kLanes] = {};  // columns, from this strip on
  Peak<T> peak_{};
  V known_scores_ = V::all(INT8_MAX), noted_[kWidth];
  const int rows_;
  Border* border_;
  Letter* letters_ = nullptr;  // the queries, side by side
  uint16_t* query_ = nullptr;  // if shared: the letter of each row

  const KeptRows<T> kept_;
  std::vector<int> keep_;  // how many loaded queries end in each row
  bool keep_all_ = false;
  std::vector<V> shifts_;    // if relative: what is added to the scores of each square of the strip
  int row_unit_ = kColumns;  // in which a rough end is counted

  // The moves of as many strips as the longest target has.
  Moves* ring_ = nullptr;
  int ring_size_ = 0, slot_ = 0;
};

template <class T, bool Local, class Scorer, int Pieces = 1>
std::vector<Pair> run(Worker& worker, const std::vector<Pair>& pairs, Wanted wanted) {
  if constexpr (Pieces == 1 && sizeof(T) == 2 && !Scorer::kShared) {
    if (worker.task.rules.pieces() == 2) return run<T, Local, Scorer, 2>(worker, pairs, wanted);
  }
  if (wanted == Wanted::kScore) return Lanes<T, Local, Wanted::kScore, Scorer, Pieces>(worker, pairs).run();
  if constexpr (Local && sizeof(T) == 1) {
    if (wanted == Wanted::kEnd) return Lanes<T, Local, Wanted::kEnd, Scorer, Pieces>(worker, pairs).run();
  }
  return Lanes<T, Local, Wanted::kMoves, Scorer, Pieces>(worker, pairs).run();
}

}  // namespace

template <class T, template <class> class Scorer>
std::vector<Pair> align_in_lanes(Worker& worker, const std::vector<Pair>& pairs, Wanted wanted) {
  if (pairs.empty()) return {};
  if constexpr (sizeof(T) == 1) return run<T, std::is_signed_v<T>, Scorer<T>>(worker, pairs, wanted);
  else
    return (worker.task.rules.local ? run<T, true, Scorer<T>> : run<T, false, Scorer<T>>)(worker, pairs,
                                                                                          wanted);
}

template std::vector<Pair> align_in_lanes<int8_t, SharedQuery>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int8_t, Comparing>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int8_t, Gathering>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<uint8_t, SharedQuery>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<uint8_t, Comparing>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<uint8_t, Gathering>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int16_t, SharedQuery>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int16_t, Comparing>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int16_t, Gathering>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int32_t, SharedQuery>(Worker&, const std::vector<Pair>&, Wanted);
template std::vector<Pair> align_in_lanes<int32_t, Gathering>(Worker&, const std::vector<Pair>&, Wanted);

}  // namespace gpualign
