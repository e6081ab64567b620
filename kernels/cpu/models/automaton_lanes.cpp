// Any small automaton, one pair a 16-bit lane.
//
// A strip of columns goes down the rows. In each row the states are filled one after another, in
// an order that puts each after those that a deletion leads to it from. For paths every cell is kept.
//
// A cell that would fall below `low` is raised to there. No path from it gains more than `rise`, so
// a result above the sum of the two owes nothing to that. The other pairs are left for 64 bits.
#include <optional>

#include "../kernels.h"
#include "../simd/peak.h"
#include "automaton.h"

namespace gpualign {
namespace {

using T = int16_t;
using V = Vec<T>;
// More states than this would not stay in the first-level cache.
constexpr int kPairs = V::kLanes, kMostStates = 64;
// Steps up to this size leave three quarters of a lane's range for the scores.
constexpr Score kLargestStep = 4000, kLow = INT16_MIN + 2 * kLargestStep;
constexpr int kRing = 4;  // rows, which is more than a pair takes

// The automaton in reverse: for each state, the transitions that lead to it.
class Program {
 public:
  struct Source {
    int state;
    V gain;
  };
  struct State {
    int number;
    std::vector<Source> sources[kColumnKinds];
    std::optional<V> loop;  // the gain of a deletion that stays in it
  };

  explicit Program(const Automaton& automaton) {
    const Rules& rules = automaton.rules;
    auto is_small = [](Score value) { return std::abs(value) <= kLargestStep; };
    auto is_cost = [](Score value) { return value >= 0 && value <= kLargestStep; };
    if (automaton.states > kMostStates || rules.band >= 0 || !is_small(rules.highest) ||
        !is_small(rules.lowest) || !std::all_of(automaton.costs, automaton.letter_costs, is_small) ||
        !std::all_of(automaton.letter_costs, automaton.letter_costs + 2 * rules.letters, is_cost))
      return;
    std::vector<State> unordered(automaton.states);
    std::vector<Automaton::Transition> every;
    for (int column = 0; column < kColumnKinds; ++column) {
      for (const auto& each : automaton.transitions(column)) {
        if (column == kDeletion && each.from == each.to) unordered[each.to].loop = V::all(-each.cost);
        else unordered[each.to].sources[column].push_back({each.from, V::all(-each.cost)});
        every.push_back(each);
      }
    }
    std::vector<char> is_placed(automaton.states);
    std::vector<Score> gains(automaton.states);
    bool still_gains = false;
    for (int round = 0; round <= automaton.states; ++round) {
      for (int k = 0; k < automaton.states; ++k) {
        const auto& before = unordered[k].sources[kDeletion];
        if (is_placed[k] || !std::all_of(before.begin(), before.end(),
                                         [&](const Source& each) { return is_placed[each.state]; }))
          continue;
        is_placed[k] = true, unordered[k].number = k, states.push_back(unordered[k]);
      }
      still_gains = false;
      for (const auto& each : every) {
        if (gains[each.from] - each.cost > gains[each.to])
          gains[each.to] = gains[each.from] - each.cost, still_gains = true;
      }
    }
    refund = *std::max_element(gains.begin(), gains.end());
    is_usable = int(states.size()) == automaton.states && !still_gains;
  }

  std::vector<State> states;
  Score refund = 0;  // the most that any run of columns gets back of earlier costs
  bool is_usable = false;
};

class AutomatonLanes {
  // One state's cells in a row of a strip, after the one to their left.
  struct Cells {
    V at[1 + kColumns];
  };

 public:
  AutomatonLanes(Worker& worker, const Automaton& automaton, const Program& program,
                 const std::vector<Pair>& pairs)
      : worker_(worker),
        rules_(worker.task.rules),
        automaton_(automaton),
        program_(program),
        scorer_(Scoring(untilted(rules_), worker.task.matrix), query_letters(pairs, false), worker.table) {}

  Score rise(const Pair& pair) const {
    return std::min(pair.m / automaton_.step, pair.n + 1) * rules_.highest + program_.refund;
  }

  bool takes(const Pair& pair) const {
    return std::max(pair.m, pair.n) < kLongestInLanes && rise(pair) < INT16_MAX - 2 * kLargestStep;
  }

  // Adds to `rest` those that it cannot settle.
  void align(const Pair* pairs, int count, std::vector<Pair>& rest) {
    pairs_ = pairs, count_ = count, rows_ = 0;
    int strips = 0;
    for (int lane = 0; lane < kPairs; ++lane) {
      m_.raw[lane] = T(pair_in(lane).m), n_.raw[lane] = T(pair_in(lane).n);
      rows_ = std::max(rows_, pair_in(lane).m + 1), strips = std::max(strips, pair_in(lane).n / kColumns + 1);
    }
    const size_t size = (worker_.traces() ? size_t(strips) * (kRing + rows_) : kRing) * automaton_.states;
    if (size * sizeof(Cells) > std::min(worker_.memory, 2 * kLaneMoveBytes))
      return void(rest.insert(rest.end(), pairs, pairs + count));
    table_ = worker_.moves.reserve<Cells>(size);
    border_ = worker_.border.reserve<V>(size_t(rows_) * automaton_.states);
    std::fill_n(border_, size_t(rows_) * automaton_.states, V::all(kLow));
    lay_out_queries();
    peak_ = {V::all(kLow), V{}, V{}};
    for (int strip = 0; strip < strips; ++strip) sweep(strip);

    for (int lane = 0; lane < count; ++lane) {
      const End end{peak_.score[lane], peak_.row[lane], peak_.column[lane]};
      auto at = [&](int state, int i, int j) -> Score {
        return row(j / kColumns, i)[state].at[1 + j % kColumns][lane];
      };
      if (end.score <= kLow + rise(pairs[lane])) rest.push_back(pairs[lane]);
      else if (!worker_.traces()) worker_.report(pairs[lane], end.score);
      else
        worker_.report(pairs[lane], end.score,
                       Automaton(worker_, pairs[lane]).walk_back(end, at, [](int) {}));
    }
  }

 private:
  struct Letters {
    V paired, insertion;  // of a row: its pair's first letter as the scorer takes it, and its own gain
  };

  static Rules untilted(Rules rules) { return rules.gap_extend = 0, rules; }

  // Spare lanes repeat the last pair.
  const Pair& pair_in(int lane) const { return pairs_[std::min(lane, count_ - 1)]; }

  GA_INLINE Cells* row(int strip, int i) const {
    const size_t place = worker_.traces() ? size_t(strip) * (kRing + rows_) + kRing + i : (i + kRing) % kRing;
    return table_ + place * automaton_.states;
  }

  void lay_out_queries() {
    letters_ = worker_.letters.reserve<Letters>(rows_);
    std::fill_n(letters_, rows_, Letters{V::all(Gathering<T>::kPadding), V{}});
    for (int lane = 0; lane < kPairs; ++lane) {
      const Pair& pair = pair_in(lane);
      for (int i = 1; i <= pair.m; ++i) {
        letters_[i].insertion.raw[lane] = T(-automaton_.letter_costs[pair.query[i - 1]]);
        if (i >= automaton_.step)
          letters_[i].paired.raw[lane] = Gathering<T>::encode(pair.query[i - automaton_.step]);
      }
    }
  }

  // A strip's first column is a multiple of its width, so the first strip has column 0.
  GA_NOINLINE void sweep(int strip) {
    const int first = strip * kColumns, states = automaton_.states;
    V deletions[kColumns] = {}, starts[2][kColumns], any_end[kColumns], last_end[kColumns];
    uint64_t words[kPairs];
    for (int lane = 0; lane < kPairs; ++lane) {
      const Pair& pair = pair_in(lane);
      words[lane] = first
                        ? worker_.scoring.word(pair.target + std::min(first - 1, pair.n), pair.n - first + 1)
                        : worker_.scoring.word(pair.target, pair.n) << 8;
      for (int j = std::max(first, 1); j < std::min(first + kColumns, pair.n + 1); ++j)
        deletions[j - first].raw[lane] = T(-automaton_.letter_costs[rules_.letters + pair.target[j - 1]]);
    }
    scorer_.load(words);
    for (int c = 0; c < kColumns; ++c) {
      for (int i : {0, 1}) starts[i][c] = V::all(automaton_.may_start(i, first + c) ? 0 : kLow);
      any_end[c].raw = n_.raw >= T(first + c), last_end[c].raw = n_.raw == T(first + c);
    }
    for (int i = 1 - kRing; i < 0; ++i) std::fill_n(row(strip, i)->at, states * (1 + kColumns), V::all(kLow));

    const V low = V::all(kLow);
    for (int i = 0; i < rows_; ++i) {
      Cells* const here = row(strip, i);
      const Cells *const above = row(strip, i - 1), *const before = row(strip, i - automaton_.step);
      V* const border = border_ + size_t(i) * states;
      const auto pairs = scorer_.row(reinterpret_cast<const T*>(&letters_[i].paired));
      for (const Program::State& state : program_.states) {
        V best[kColumns];
        auto each_column = [&](auto value) __attribute__((always_inline)) {
          GA_UNROLL
          for (int c = 0; c < kColumns; ++c) best[c] = value(c);
        };
        each_column([&](int) { return low; });
        for (const Program::Source& source : state.sources[kPair])
          each_column([&](int c) { return max(best[c], add(before[source.state].at[c], source.gain)); });
        if (!state.sources[kPair].empty())
          each_column([&](int c) { return max(add(best[c], pairs[c]), low); });
        if (state.number == 0) each_column([&](int c) { return max(best[c], starts[i > 0][c]); });
        for (const Program::Source& source : state.sources[kInsertion]) {
          const V gain = add(source.gain, letters_[i].insertion);
          each_column([&](int c) { return max(best[c], add(above[source.state].at[c + 1], gain)); });
        }
        for (const Program::Source& source : state.sources[kDeletion])
          each_column([&](int c) {
            return max(best[c], add(here[source.state].at[c], add(source.gain, deletions[c])));
          });
        V* const cells = here[state.number].at;
        cells[0] = border[state.number];
        if (state.loop)
          each_column([&](int c) {
            return max(best[c], add(c ? best[c - 1] : cells[0], add(*state.loop, deletions[c])));
          });
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) cells[c + 1] = best[c];
        border[state.number] = best[kColumns - 1];
      }
      offer_ends(here, i, first, any_end, last_end);
    }
    worker_.stop_check.tick(Score(rows_) * states * kPairs * kColumns * 4);
  }

  // `any_end` and `last_end` mark the lanes that have a column, and those whose last it is.
  GA_INLINE void offer_ends(const Cells* here, int i, int first, const V (&any_end)[kColumns],
                            const V (&last_end)[kColumns]) {
    const V::Raw has_row = m_.raw >= T(i), is_last = m_.raw == T(i), none{};
    const V::Raw whole = rules_.ends_anywhere ? has_row : rules_.free_target_end ? is_last : none;
    const V::Raw at_last = rules_.free_query_end ? has_row : is_last;
    if (!any_at_least(V{(whole | at_last) & 1}, V::all(1))) return;
    V best[kColumns];
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) best[c] = here[0].at[c + 1];
    for (int state = 1; state < automaton_.states; ++state) {
      GA_UNROLL
      for (int c = 0; c < kColumns; ++c) best[c] = max(best[c], here[state].at[c + 1]);
    }
    if (!any_at_least(select(has_row, Peak<T>::highest(best), V::all(INT16_MIN)), peak_.score)) return;
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c)
      best[c] = select((whole & any_end[c].raw) | (at_last & last_end[c].raw), best[c], V::all(kLow));
    peak_.note_place(best, V::all(kLow + 1), V::all(i), V::all(first));
  }

  Worker& worker_;
  const Rules rules_;
  const Automaton& automaton_;
  const Program& program_;
  Gathering<T> scorer_;

  const Pair* pairs_ = nullptr;
  int count_ = 0, rows_ = 0;  // with row 0
  V m_{}, n_{};
  Peak<T> peak_{};
  Letters* letters_ = nullptr;
  Cells* table_ = nullptr;
  V* border_ = nullptr;
};

}  // namespace

std::vector<Pair> align_by_automaton_in_lanes(Worker& worker, std::vector<Pair> pairs) {
  if (pairs.empty() || worker.task.strategy == Strategy::kCheckpoints) return pairs;
  const Automaton automaton(worker, pairs.front());
  const Program program(automaton);
  if (!program.is_usable) return pairs;
  AutomatonLanes lanes(worker, automaton, program, pairs);
  const auto others =
      std::partition(pairs.begin(), pairs.end(), [&](const Pair& pair) { return lanes.takes(pair); });
  std::vector<Pair> rest(others, pairs.end());
  std::sort(pairs.begin(), others, [](const Pair& a, const Pair& b) { return a.n > b.n; });
  for (size_t first = 0, stop = others - pairs.begin(); first < stop; first += kPairs)
    lanes.align(&pairs[first], int(std::min<size_t>(kPairs, stop - first)), rest);
  return rest;
}

}  // namespace gpualign
