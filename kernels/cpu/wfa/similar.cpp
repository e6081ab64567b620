// Learns how similar a pair is from a greedy path, and aligns it by wavefronts if that is the quickest way.
#include <cmath>

#include "../kernels.h"
#include "greedy.h"
#include "stretches.h"

namespace gpualign {

// The penalties of a task, and those by which a stretch of a query is aligned with a part of the target.
struct Prices {
  explicit Prices(const Scoring& scoring)
      : whole(scoring, scoring.rules), of_stretches(scoring, freed(scoring.rules)) {}

  static Rules freed(Rules rules) {
    rules.free_target_start = rules.free_target_end = true;
    rules.local = rules.free_query_start = rules.free_query_end = rules.highest > 0;
    return rules;
  }

  const Penalties whole, of_stretches;
};

namespace {

// Shorter pairs fill the lanes, and are done in little more time than it takes to look at them.
constexpr int kShortest = 1000;
// These are rough costs, from profiles on AVX2, in the time of one cell of a table of scores: for a point of
// a front, for a whole front besides, for a step of the greedy search, and for a letter of either sequence,
// without and with the bounds on stretches.
constexpr double kPointCost = 26, kFrontCost = 1500, kStepCost = 100, kLetterCost = 2, kSeedingCost = 16;
// The greedy search may take this share of the time of the whole table.
constexpr double kShareOfSearch = 0.01;
// Fronts that stay in the last-level cache are quicker to keep than to make again.
constexpr double kMostKeptWhole = 4 << 20;
// No kernel traces a long pair in fewer bytes a letter.
constexpr size_t kBytesALetter = 32;

template <int Pieces>
class SimilarPair {
 public:
  SimilarPair(Worker& worker, const Prices& prices, const Pair& pair, bool traces)
      : worker_(worker),
        penalties_(prices.whole),
        rules_(penalties_.rules),
        pair_(pair),
        traces_(traces),
        is_forced_(worker.task.strategy == Strategy::kWavefronts),
        letters_(penalties_, pair, worker.letters),
        remaining_(penalties_, pair),
        memory_(std::max(worker.memory, kBytesALetter * (size_t(pair.m) + pair.n))) {
    const double steps = is_forced_ ? 1e18 : kShareOfSearch * cost_of_table(kNoScore) / kStepCost;
    if (const auto total = Greedy(penalties_, pair, letters_, worker.table, Score(steps)).run())
      score = pair.m * rules_.highest - *total * penalties_.unit;
    const Score spare = pair.m * rules_.highest - std::max(score, pair.floor);
    if (spare / penalties_.unit > kMostFronts) return;
    limit_ = spare < 0 ? -1 : int(spare / penalties_.unit);
    // Each of the further bounds takes a pass over the letters.
    if (letters_.highest >= kBases && (is_forced_ || has_many_rare_letters()))
      remaining_.count_costly_letters();
    if (StretchBounds<Pieces>::suit(rules_) && prices.of_stretches.is_usable &&
        (is_forced_ || would_stretches_pay())) {
      StretchBounds<Pieces> bounds(worker, prices.of_stretches, pair, letters_);
      Score rebate = 0;
      std::vector<Stretch> found = bounds.run(penalties_.unit, rebate);
      remaining_.add_stretches(bounds.rows(), std::move(found), rebate);
    }
    if (const Attempt last = attempt(limit_); is_affordable(last, 0))
      cost = last.cost + kLetterCost * (pair.m + pair.n);
  }

  // Returns false, with nothing reported, if the pair is better left to another kernel.
  //
  // The best path often costs much less than the greedy one, and little more than the bounds on its
  // stretches. So a low limit goes first, with its narrow fronts. How far those get tells what limit is
  // needed.
  bool align() {
    if (limit_ == kNoLimit) return false;
    const double least = double(std::max(remaining_.of_rows(0), 0LL));
    double spent = 0, slack = 1 + (is_forced_ ? 0 : least / 64);
    for (bool is_likely = false;;) {
      Attempt next = attempt(int(std::min<double>(least + slack, limit_)));
      // An attempt that may fail must cost less than the last, and well below the table unless it is likely
      // to do.
      const double most = std::min(0.7 * attempt(limit_).cost, cost_without() * (is_likely ? 0.9 : 0.3));
      const bool is_last =
          !remaining_.has_stretches() || next.limit == limit_ || (!is_forced_ && spent + next.cost > most);
      if (is_last) next = attempt(limit_);
      if (!is_affordable(next, spent)) return false;
      Wavefronts<Pieces> fronts(worker_, penalties_, pair_, letters_, remaining_, traces_ ? next.spacing : 0);
      End end = end_on_border(rules_, pair_.m, pair_.n);
      if (!fronts.find_end(next.limit, is_forced_ ? SIZE_MAX : memory_, end)) return false;
      if (is_last || end.score >= pair_.m * rules_.highest - next.limit * penalties_.unit) {
        if (end.score == kNoScore || end.score < pair_.floor) worker_.report_none(pair_);
        else worker_.report(pair_, end.score, traces_ ? fronts.walk_from(end) : Walk{});
        return true;
      }
      const double share = (fronts.furthest_row() + 1.0) / pair_.m;
      is_likely = share > 0.05, spent += share * next.cost;
      slack *= std::clamp(1.3 / share, 2.0, is_likely ? 26.0 : 8.0);
    }
  }

  double cost_without() const { return cost_of_table(std::max(score, pair_.floor)); }

  Score score = kNoScore;  // Some path has this.
  double cost = INFINITY;  // This is that of wavefronts at most, if they are sure to be the quickest way.

 private:
  static constexpr int kMostFronts = 1 << 28, kNoLimit = INT32_MAX, kKinds = 1 + 2 * Pieces;
  static constexpr Code kBases = 4;

  // A search for the paths within a limit, and what it is expected to take.
  struct Attempt {
    int limit, spacing;
    double cost, bytes;
  };

  bool is_affordable(const Attempt& next, double spent) const {
    return is_forced_ || (next.bytes <= memory_ && spent + next.cost < cost_without() / worker_.threads);
  }

  // Says whether letters other than the four bases could account for a twentieth of the limit.
  bool has_many_rare_letters() const {
    auto count = [](const Code* codes, int size) {
      int sum = 0;
      for (int k = 0; k < size; ++k) sum += codes[k] >= kBases;
      return Score(sum);
    };
    return count_points(limit_) > pair_.m + pair_.n &&
           20 * (count(pair_.query, pair_.m) + count(pair_.target, pair_.n)) * letters_.mismatch > limit_;
  }

  // The bounds on stretches know nothing of a long gap, and do not add to the bound that the lengths give for
  // one. They also fall behind where most seeds are broken, and are then tried only if that costs little.
  bool would_stretches_pay() const {
    const double edits = double(limit_ - remaining_.at(0, 0));
    const double seeding = kSeedingCost * (pair_.m + pair_.n) + 4 * kFrontCost * edits;
    const double letters_an_edit = double(pair_.m) * penalties_.deletion[0].open / std::max(edits, 1.0);
    const double share = letters_an_edit > 10 ? 1 / 2.0 : letters_an_edit > 4 ? 1 / 12.0 : 0;
    return remaining_.at(0, 0) - remaining_.of_letters() < edits &&
           seeding < std::min(0.7 * attempt(limit_).cost, share * cost_without());
  }

  // Returns about how many points the fronts will have. What every path must pay makes them more, and no
  // wider.
  double count_points(int limit) const {
    constexpr int kSamples = 8;
    const int leftwards = rules_.free_query_start ? penalties_.overhang : penalties_.insertion[0].extend;
    const int rightwards = penalties_.deletion[0].extend;
    const Score slack = limit - remaining_.of_letters();
    double width = 0;
    for (int k = 0; k < kSamples; ++k) {
      const Score s = slack * (2 * k + 1) / (2 * kSamples);
      const Span reached{int(-s / leftwards), rules_.free_target_start ? pair_.n : int(s / rightwards)};
      width += reached.within(remaining_.affordable(slack - s)).size() / double(kSamples);
    }
    if (!remaining_.has_stretches()) return width * (limit + 1);
    // Starts in the wrong place last until the slack is spent. A gap away from the path spends it too,
    // and the path itself has spent half of it on average.
    const double spare = std::max<Score>(limit - remaining_.of_rows(0), 0) + 2 * penalties_.depth;
    const double starts =
        rules_.free_target_start ? remaining_.starts(limit).within({0, pair_.n - pair_.m}).size() * spare : 0;
    return std::min(width * (limit + 1), starts + (spare / leftwards + spare / rightwards) / 2 * (limit + 1));
  }

  // Wider spacing keeps fewer fronts, and makes wider ones again. This one has about the least of the two.
  Attempt attempt(int limit) const {
    const double points = count_points(limit), size = kKinds * sizeof(int), depth = penalties_.depth,
                 fronts = limit + 1.0;
    const double whole = size * points + Front::room({}, kKinds) * sizeof(int) * fronts;
    const double time = kPointCost * points * (kKinds + 9) / 12 + kFrontCost * fronts,
                 table = sizeof(Front) * fronts;
    if (whole <= std::min<double>(kMostKeptWhole, worker_.memory)) return {limit, 1, time, whole + table};
    const int spacing = int(std::max(std::cbrt(whole * depth / 64), 4 * depth));
    const double cone =
        std::min(size * spacing / penalties_.deletion[0].extend, 3 * whole / fronts) * spacing;
    const double passing = 3 * whole / fronts * (depth + 1) + table;
    if (!traces_) return {limit, spacing, time, passing};
    return {limit, spacing, time + kFrontCost * fronts, passing + whole * depth / spacing + cone};
  }

  // Returns about what the other kernels take for a pair that reaches this score, in the band that it proves.
  double cost_of_table(Score lowest) const {
    const double shorter = std::min(pair_.m, pair_.n), longer = std::max(pair_.m, pair_.n);
    const double doubt = double(pair_.m * rules_.highest - lowest) / (rules_.highest + 2 * rules_.gap_extend);
    const bool in_bits = suits_bit_vectors(worker_.scoring) && longer <= kLongestInLanes;
    const bool in_lanes = in_bits || longer <= longest_in_bands(rules_);
    // Lanes take some rows more than those in doubt, and tiles many more.
    const double rows = std::min(
        shorter, doubt + (longer - shorter) / 2 * !rules_.free_target_start + (in_lanes ? 200 : 1000));
    const double cells = rules_.free_target_start ? shorter * (longer - shorter + rows) : longer * rows;
    // Lanes write their moves on the way, where tiles fill again the squares that the path crosses.
    const double tracing = !traces_ ? 0 : in_lanes ? cells : shorter * shorter / 7;
    return (cells + tracing) * (in_bits ? 0.6 : rules_.pieces() + (in_lanes && rules_.local));
  }

  Worker& worker_;
  const Penalties& penalties_;
  const Rules& rules_;
  const Pair& pair_;
  const bool traces_, is_forced_;
  const Comparable letters_;
  Remaining remaining_;
  const size_t memory_;
  int limit_ = kNoLimit;  // No path that is wanted costs more.
};

bool is_long(const Task& task, const Pair& pair) {
  return std::min(pair.m, pair.n) >= (task.strategy == Strategy::kWavefronts ? 1 : kShortest);
}

// Calls `visit` with a look at the pair, and returns what that does. Returns false if it is not worth one.
template <class Visit>
bool look_at(Worker& worker, const Prices& prices, const Pair& pair, bool traces, Visit visit) {
  const Rules& rules = worker.task.rules;
  // Where letters score in many ways, even a copy of a sequence costs much.
  const bool suits = prices.whole.plain_letters || worker.task.strategy == Strategy::kWavefronts;
  if (!prices.whole.is_usable || !suits || !is_long(worker.task, pair)) return false;
  if (rules.pieces() > 1) return visit(SimilarPair<2>(worker, prices, pair, traces));
  if (rules.gap_open > rules.gap_extend) return visit(SimilarPair<1>(worker, prices, pair, traces));
  return visit(SimilarPair<0>(worker, prices, pair, traces));
}

}  // namespace

std::vector<Pair> align_in_wavefronts(Worker& worker, std::vector<Pair> pairs) {
  if (std::none_of(pairs.begin(), pairs.end(), [&](const Pair& pair) { return is_long(worker.task, pair); }))
    return pairs;
  if (!worker.prices) worker.prices = std::make_shared<Prices>(worker.scoring);
  std::vector<Pair> rest;
  for (Pair pair : pairs) {
    // What the greedy path scores is a floor for the other kernels too.
    const bool is_aligned = look_at(worker, *worker.prices, pair, worker.traces(), [&](auto&& similar) {
      return similar.align() || (pair.floor = std::max(pair.floor, similar.score), false);
    });
    if (!is_aligned) rest.push_back(pair);
  }
  return rest;
}

Cigars find_likeness(const Task& task, const PairList& list) {
  const Scoring scoring(task.rules, task.matrix);
  const Prices prices(scoring);
  Cigars costs(2 * list.size * sizeof(double));
  std::atomic<int64_t> next{0};
  run_threads(int(std::min<int64_t>(list.size, task.threads)), task.should_stop,
              [&](int, StopCheck stop_check) {
                ThreadOutput none;
                Worker worker{task, scoring, task.memory / task.threads, stop_check, none};
                for (int64_t row; (row = next++) < list.size;) {
                  const Pair pair = task.pair_at(list.queries[row], list.targets[row], row);
                  double found[2] = {INFINITY, double(pair.cells())};
                  task.scores[row] = kNoScore;
                  look_at(worker, prices, pair, true, [&](const auto& similar) {
                    return task.scores[row] = similar.score, found[0] = similar.cost,
                           found[1] = similar.cost_without(), true;
                  });
                  std::memcpy(&costs[row * sizeof found], found, sizeof found);
                }
              });
  return costs;
}

}  // namespace gpualign
