// Similar pairs, one a lane and in step, over just the cells that can lie on an optimal path.
//
// A first sweep, in a narrow band, finds a score that some path reaches. The second covers every
// cell whose score, with the most that the remaining letters could add, is not below that. Cells
// left out count as lower than any true one, so the path is the full table's: see wave/sweep.h.
//
// A local path may start in any cell. One that is left out counts as 0, and is alive only if all those above
// it in its column are too, so the band grows down to it from the top row.
#include "../kernels.h"
#include "../simd/peak.h"
#include "../wave/tile.h"
#include "ends.h"

namespace gpualign {
namespace {

using T = int16_t;
using V = Vec<T>;
constexpr int kLanes = V::kLanes;

struct Member {
  Pair pair;
  int rows;     // about how many its band has in a strip
  Score least;  // that its result can be
  End end{};
};

// The most that each letter of one side adds to a tilted score. Where the other side may overhang,
// each letter of that one is credited with an extension instead, paired or not.
class Gains {
 public:
  Gains(const Scoring& scoring, bool of_query) : is_uniform_(scoring.plain_letters >= 4) {
    const Rules& rules = scoring.rules;
    other = (of_query ? rules.free_target_end : rules.free_query_end) ? T(rules.tilt()) : 0;
    for (int a = 0; a < scoring.letters; ++a) {
      Score best = is_uniform_ ? rules.highest : 0;
      for (int b = 0; b < scoring.letters && !is_uniform_; ++b)
        best = std::max<Score>(best, of_query ? scoring.at(a, b) : scoring.at(b, a));
      gains_[a] = T(rules.tilted(best) - other);
    }
  }

  Score total(const Code* codes, int size, int other_size) const {
    Score sum = Score(other) * other_size + (is_uniform_ ? Score(gains_[0]) * size : 0);
    for (int k = 0; k < size && !is_uniform_; ++k) sum += gains_[codes[k]];
    return sum;
  }

  // rests[k] becomes what each lane's letters after the first k can add.
  template <class Codes>
  void sum_up(V* rests, int longest, V sizes, Codes codes) const {
    for (int k = 0; k <= longest && is_uniform_; ++k) rests[k] = times(add(sizes, V::all(-k)), gains_[0]);
    for (int lane = 0; lane < kLanes && !is_uniform_; ++lane) {
      const Code* letters = codes(lane);
      T sum = rests[sizes[lane]].raw[lane] = 0;
      for (int k = sizes[lane] - 1; k >= 0; --k) rests[k].raw[lane] = sum += gains_[letters[k]];
    }
  }

  T other;

 private:
  bool is_uniform_;
  T gains_[256];
};

// Sweeps up to a vector of pairs.
template <class Scorer, bool Local>
class BandedLanes {
  using Moves = RowMoves<T, 1>;

 public:
  BandedLanes(Worker& worker, const std::vector<Pair>& pairs, int longest)
      : query_gains(worker.scoring, true),
        target_gains(worker.scoring, false),
        worker_(worker),
        rules_(worker.task.rules),
        zero_(range_of<T>(rules_).zero),
        left_out_{V::all(Local ? zero_ : zero_ - 2 * rules_.gap_open),
                  {V::all(zero_ - (Local ? 1 : 2) * rules_.gap_open)}},
        scorer_(worker.scoring, query_letters(pairs, Scorer::kShared), worker.table),
        kept_(worker, Local ? 0 : longest, zero_),
        keep_(longest),
        border_(worker.border.reserve<Border>(longest)),
        letters_(worker.letters.reserve<V>(3 * (longest + kColumns + 1))),
        query_rests_(letters_ + longest + kColumns + 1),
        target_rests_(query_rests_ + longest + kColumns + 1),
        strips_(strips_in(longest)) {}

  // Raises each one's least to the best score within `margin` of its corners' diagonals.
  void estimate(Member* members, int count, int margin) {
    state(members, count);
    int below = 0, above = 0;
    for (int k = 0; k < count; ++k) {
      const Pair& pair = members[k].pair;
      below = std::max(below, pair.m - pair.n), above = std::max(above, pair.n - pair.m);
    }
    for (int done = 0; done < columns_; done += kColumns) {
      const int top = std::clamp(done - above - margin - 1, 0, rows_);
      const int bottom = std::min(done + kColumns + below + margin, rows_);
      narrow([&](int i) { return i > top && i <= bottom; });
      sweep<false>(done, top, bottom, false);
    }
    offer_peaks();
    for (int k = 0; k < count; ++k) members[k].least = std::max(members[k].least, members[k].end.score);
  }

  // Aligns and reports the pairs, unless their moves outgrow the memory.
  bool prove(Member* members, int count) {
    state(members, count);
    query_gains.sum_up(query_rests_, rows_, m_, [&](int lane) { return pair_in(lane).query; });
    target_gains.sum_up(target_rests_, columns_, n_, [&](int lane) { return pair_in(lane).target; });
    const size_t room = std::min(size_t(strips_in(columns_)) * rows_, worker_.memory / sizeof(Moves));
    size_t used = 0;
    if (worker_.traces()) moves_ = worker_.moves.reserve<Moves>(room);
    for (int done = 0; done < columns_; done += kColumns) {
      narrow([&](int i) { return is_alive(border_[i - 1].best, i, done); });
      bool from_top = is_alive(top(done), 0, done);
      for (int c = 1; c <= kColumns && rules_.free_target_start && !from_top; ++c)
        from_top = is_alive(top(done + c), 0, done + c);
      if (first_ > last_ && !from_top) continue;
      const int top = from_top ? 0 : first_ - 1;
      const int bottom = std::min((first_ > last_ ? 0 : last_) + kColumns, rows_);
      if (!worker_.traces()) {
        sweep<false>(done, top, bottom, true);
        continue;
      }
      if (used + rows_ - top > room) return false;
      strips_[done / kColumns] = ptrdiff_t(used) - top;
      sweep<true>(done, top, bottom, true);
      used += last_ - top;
    }
    offer_peaks();
    for (int lane = 0; lane < count; ++lane) report(lane);
    return true;
  }

  const Gains query_gains, target_gains;

 private:
  struct Border {
    V best;
    Gap<V, 1> deletion;
  };

  struct MovesOfLane {
    const Moves* moves;
    const ptrdiff_t* strips;
    int lane;

    GA_INLINE bool has(Move move, unsigned i, unsigned j) const {
      return moves[strips[(j - 1) / kColumns] + i - 1].has(move, (j - 1) % kColumns, lane);
    }
  };

  // Spare lanes repeat the last pair.
  const Pair& pair_in(int lane) const { return members_[std::min(lane, count_ - 1)].pair; }

  void state(Member* members, int count) {
    std::fill_n(keep_.begin(), rows_, false);
    members_ = members, count_ = count, rows_ = columns_ = 0;
    for (int lane = 0; lane < kLanes; ++lane) {
      Member& member = members[std::min(lane, count - 1)];
      const int m = member.pair.m, n = member.pair.n;
      member.end = end_on_border(rules_, m, n);
      rows_ = std::max(rows_, m), columns_ = std::max(columns_, n), keep_[m - 1] = true;
      m_.raw[lane] = T(m), n_.raw[lane] = T(n);
      least_.raw[lane] =
          T(std::clamp<Score>(zero_ + member.least + (m + n) * rules_.tilt(), INT16_MIN, INT16_MAX));
    }
    for (int i = 0; i < rows_; ++i) {
      const Score best = zero_ + rules_.left(i + 1);
      border_[i] = {V::all(best), {V::all(best + rules_.tilt() - rules_.gap_open)}};
    }
    first_ = 1, last_ = rows_, peak_ = {V::all(zero_), V{}, V{}};
    if constexpr (!Scorer::kShared) {
      for (int i = 0; i < rows_; i += kColumns) {
        uint64_t words[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
          const Pair& pair = pair_in(lane);
          words[lane] = load_word(pair.query + std::min(i, pair.m), pair.m - i, 0);
        }
        V codes[kColumns];
        split_columns(words, codes);
        for (int c = 0; c < kColumns; ++c)
          letters_[i + c] =
              select(m_.raw > T(i + c),
                     add(times(codes[c], Scorer::encode(1) - Scorer::encode(0)), V::all(Scorer::encode(0))),
                     V::all(Scorer::kPadding));
      }
    }
  }

  V top(int j) const { return V::all(zero_ + rules_.top(j)); }

  // Says whether, in any lane, a path through this cell could still reach the least score.
  GA_INLINE bool is_alive(V best, int i, int j) const {
    const V rows = add(m_, V::all(-i)), columns = add(n_, V::all(-j));
    const auto by_query = V::Bits(add(query_rests_[i], times(columns, query_gains.other)).raw);
    const auto by_target = V::Bits(add(target_rests_[j], times(rows, target_gains.other)).raw);
    const V most = add(best, V{V::Raw(by_query < by_target ? by_query : by_target)});
    return any_at_least(select((rows.raw | columns.raw) < 0, V::all(INT16_MIN), most),
                        max(least_, V::all(INT16_MIN + 1)));
  }

  // Outside the rows from the first to the last, the border is all left out.
  template <class Wanted>
  GA_INLINE void narrow(Wanted is_wanted) {
    while (first_ <= last_ && !is_wanted(first_)) border_[first_++ - 1] = left_out_;
    while (first_ <= last_ && !is_wanted(last_)) border_[last_-- - 1] = left_out_;
  }

  // Sweeps the rows (top, bottom] of a strip. If it `grows`, it goes on for as long as a path could.
  template <bool Trace>
  GA_NOINLINE void sweep(int done, int top, int bottom, bool grows) {
    uint64_t words[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      const Pair& pair = pair_in(lane);
      words[lane] = worker_.scoring.word(pair.target + std::min(done, pair.n), pair.n - done);
    }
    scorer_.load(words);
    const auto costs = costs_in<T, 1>(rules_, zero_);
    Strip<V, kColumns, 1> strip;
    strip.corner = top ? left_out_.best : this->top(done);
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) {
      strip.best[c] = top ? left_out_.best : this->top(done + c + 1);
      strip.insertion[c] = costs.opened(strip.best[c]);
    }
    const Code* query = members_->pair.query;
    const char* keep = keep_.data();
    const bool keep_all = rules_.free_query_end && any_at_least(V::all(done + kColumns), n_);
    const V* letters = letters_;
    Border* border = border_;
    Moves* const moves = moves_;
    const ptrdiff_t first_move = Trace ? strips_[done / kColumns] : 0;
    Peak<T> peak = peak_;
    const V worth = max(least_, V::all(zero_ + 1));
    for (int i = top;; bottom = std::min(bottom + kColumns / 2, rows_)) {
      for (; i < bottom; ++i) {
        auto scores = [&] {
          if constexpr (Scorer::kShared) return scorer_.row(query[i]);
          else return scorer_.row(reinterpret_cast<const T*>(letters + i));
        }();
        NoMoves none;
        Gap<V, 1> deletion = border[i].deletion;
        if constexpr (Trace)
          strip.template descend<Local>(border[i].best, deletion, scores, costs, moves[first_move + i]);
        else strip.template descend<Local>(border[i].best, deletion, scores, costs, none);
        border[i].best = strip.best[kColumns - 1];
        border[i].deletion = deletion;
        if constexpr (Local && Trace) peak.note_place(strip.best, worth, V::all(i + 1), V::all(done + 1));
        else if constexpr (Local) peak.note_score(strip.best);
        else if (__builtin_expect(keep_all || keep[i], 0)) kept_.keep(i, strip.best);
      }
      if (!grows || bottom == rows_) break;
      bool goes_on = false;
      GA_UNROLL
      for (int c = kColumns - 1; c >= 0; --c)
        goes_on = goes_on || is_alive(strip.best[c], bottom, done + c + 1);
      if (!goes_on) break;
    }
    first_ = top + 1, last_ = bottom;
    if constexpr (Local) peak_ = peak;
    else offer_ends(done, top, bottom);
    worker_.stop_check.tick(Score(bottom - top) * kLanes * kColumns);
  }

  void offer_ends(int done, int top, int bottom) {
    if (!any_at_least(V::all(done + kColumns), n_) &&
        !(rules_.free_target_end && any_at_least(V::all(bottom), m_)))
      return;
    for (int lane = 0; lane < count_; ++lane) {
      auto& [pair, rows, least, end] = members_[lane];
      if (done >= pair.n) continue;
      if (rules_.free_target_end && top < pair.m && pair.m <= bottom)
        kept_.offer_last_row(end, pair, lane, done);
      if (done + kColumns >= pair.n) kept_.offer_last_column(end, pair, lane, top, bottom);
    }
  }

  void offer_peaks() {
    for (int lane = 0; lane < count_ && Local; ++lane)
      members_[lane].end.offer(peak_.score[lane] - zero_, peak_.row[lane], peak_.column[lane]);
  }

  void report(int lane) {
    const Member& member = members_[lane];
    if (member.end.score < member.least) return worker_.report_none(member.pair);
    Walk walk = Walk::from(member.end);
    if (worker_.traces())
      worker_.follow<1>(walk, member.pair, MovesOfLane{moves_, strips_.data(), lane}, 0, 0);
    worker_.report(member.pair, member.end.score, walk);
  }

  Worker& worker_;
  const Rules& rules_;
  const Score zero_;
  const Border left_out_;  // no tilted H, I or D is lower
  Scorer scorer_;
  const KeptRows<T> kept_;
  std::vector<char> keep_;  // whether a query ends in each row
  Border* const border_;
  V *const letters_, *const query_rests_, *const target_rests_;
  Moves* moves_ = nullptr;
  std::vector<ptrdiff_t> strips_;  // where each one's row 0 would be among the moves

  Member* members_ = nullptr;
  int count_ = 0, rows_ = 0, columns_ = 0, first_ = 0, last_ = 0;
  V m_{}, n_{}, least_{};
  Peak<T> peak_{};
};

// A cell of the wave costs this many of these, with its sweeps for a score and for checkpoints.
constexpr int kWaveCost = 4;

// Calls `work(members, count, cells, swept)` for each vector of pairs that are alike in length and band,
// with the cells of their tables and those that their bands would take.
template <class Work>
void in_groups(std::vector<Member>& members, Work work) {
  auto key = [](const Member& each) {
    const int shift = std::max(29 - __builtin_clz(each.pair.n), 0);
    return std::pair(each.pair.n >> shift << shift, each.rows);
  };
  std::sort(members.begin(), members.end(),
            [&](const Member& a, const Member& b) { return key(a) > key(b); });
  for (size_t first = 0; first < members.size(); first += kLanes) {
    const int count = int(std::min<size_t>(kLanes, members.size() - first));
    Score cells = 0, rows = 0, columns = 0;
    for (const Member* each = &members[first]; each < &members[first] + count; ++each) {
      // A long pair would go to the wave, which has a coarser band.
      cells += goes_alone(each->pair) ? kWaveCost * (each->rows + kWidestTile) * Score(each->pair.n)
                                      : each->pair.cells();
      rows = std::max<Score>(rows, each->rows), columns = std::max<Score>(columns, each->pair.n);
    }
    // A few pairs would leave the full lanes idle too.
    const bool are_few = members.size() < kLanes / 2 && !goes_alone(members[first].pair);
    work(&members[first], count, cells << are_few, rows * columns * kLanes);
  }
}

// A strip's slant and its setting up cost as much as this many rows.
constexpr int kStripRows = 2 * kColumns;
// One cell in so many may go to first sweeps that lead to nothing, so trying costs 1% at most.
constexpr int kTrialShare = 100;

template <class Scorer, bool Local>
std::vector<Pair> run_bands(Worker& worker, const std::vector<Pair>& pairs) {
  const Rules& rules = worker.task.rules;
  const bool forced = worker.task.strategy == Strategy::kBands;
  const int fitting = longest_in_bands(rules);
  auto margin = [&](const Pair& pair) { return forced ? 1 : 6 + pair.m / 64; };

  std::vector<Pair> rest;
  std::vector<Member> tried, known;
  int longest = 0;
  for (const Pair& pair : pairs) {
    const int rows = std::abs(pair.n - pair.m) + 2 * margin(pair) + kStripRows;
    worker.band_credit += pair.cells() / kTrialShare;
    if (std::max(pair.m, pair.n) > fitting || (!forced && 3 * rows > pair.m)) rest.push_back(pair);
    else tried.push_back({pair, rows, pair.floor}), longest = std::max({longest, pair.m, pair.n});
  }
  if (tried.empty() || (!forced && worker.band_credit < 0)) return pairs;
  auto give_up = [&](const Member* members, int count) {
    for (int k = 0; k < count; ++k) rest.push_back(members[k].pair);
  };

  BandedLanes<Scorer, Local> band(worker, pairs, longest);
  in_groups(tried, [&](Member* members, int count, Score cells, Score swept) {
    if (!forced && (worker.band_credit < 0 || 2 * swept > cells)) return give_up(members, count);
    band.estimate(members, count, margin(members->pair));
    worker.band_credit -= swept;
    for (Member* each = members; each < members + count; ++each) {
      // Each diagonal that a path strays costs it a pair of letters, and the band narrows as it goes.
      const auto [query, target, m, n, row, floor] = each->pair;
      const Score most = std::min(band.query_gains.total(query, m, n), band.target_gains.total(target, n, m));
      const Score lost = most - each->least - (m + n) * rules.tilt();
      each->rows =
          int(std::clamp<Score>(lost * std::min(m, n) / (most + 1), 0, m)) + std::abs(n - m) + kStripRows;
      if (!forced && 3 * each->rows > 2 * m) give_up(each, 1);
      else known.push_back(*each), worker.band_credit += Score(m - each->rows) * n;
    }
  });
  in_groups(known, [&](Member* members, int count, Score cells, Score swept) {
    if (!((forced || swept < cells) && band.prove(members, count))) give_up(members, count);
  });
  return rest;
}

}  // namespace

template <template <class> class Scorer>
std::vector<Pair> align_in_bands(Worker& worker, const std::vector<Pair>& pairs) {
  return (worker.task.rules.local ? run_bands<Scorer<T>, true> : run_bands<Scorer<T>, false>)(worker, pairs);
}

template std::vector<Pair> align_in_bands<SharedQuery>(Worker&, const std::vector<Pair>&);
template std::vector<Pair> align_in_bands<Comparing>(Worker&, const std::vector<Pair>&);
template std::vector<Pair> align_in_bands<Gathering>(Worker&, const std::vector<Pair>&);

}  // namespace gpualign
