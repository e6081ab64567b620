// Learns how similar a pair is from a greedy path, and aligns it by wavefronts if that is the quickest way.
#include <cmath>

#include "../kernels.h"
#include "greedy.h"
#include "wavefronts.h"

namespace gpualign {
namespace {

// Shorter pairs fill the lanes, and are done in little more time than it takes to look at them.
constexpr int kShortest = 1000;
// These are rough costs, from profiles on AVX2, in the time of one cell of a table of scores: for a point of a
// front, for a whole front besides, for a step of the greedy search, and for a letter of either sequence.
constexpr double kPointCost = 16, kFrontCost = 800, kStepCost = 100, kLetterCost = 2;
// The greedy search may take this share of the time of the whole table.
constexpr double kShareOfSearch = 0.02;
// Fronts that stay in the last-level cache are quicker to keep than to make again.
constexpr double kMostKeptWhole = 4 << 20;
// No kernel traces a long pair in fewer bytes a letter.
constexpr size_t kBytesALetter = 32;

class SimilarPair {
 public:
  SimilarPair(Worker& worker, const Penalties& penalties, const Pair& pair)
      : worker_(worker),
        penalties_(penalties),
        rules_(penalties.rules),
        pair_(pair),
        is_forced_(worker.task.strategy == Strategy::kWavefronts),
        letters_(penalties, pair, worker.letters),
        remaining_(penalties, pair),
        memory_(std::max(worker.memory, kBytesALetter * (size_t(pair.m) + pair.n))) {
    const double steps = is_forced_ ? 1e18 : kShareOfSearch * cost_of_table(kNoScore) / kStepCost;
    if (const auto total = Greedy(penalties, pair, letters_, worker.table, Score(steps)).run())
      score = pair.m * rules_.highest - *total * penalties.unit;
    const Score lowest = std::max(score, pair.floor), spare = pair.m * rules_.highest - lowest;
    if (spare / penalties.unit > kMostFronts) return;
    limit_ = spare < 0 ? -1 : int(spare / penalties.unit);
    // Each of the further bounds takes a pass over the letters.
    auto is_worth = [&] { return is_forced_ || count_points() > pair.m + pair.n; };
    if (letters_.highest >= 4 && is_worth()) remaining_.count_costly_letters();
    costly_ = remaining_.of_costly_letters();
    if (rules_.free_target_start && is_worth()) remaining_.find_seeds(letters_, limit_);
    const double points = count_points();
    choose_spacing(points);
    const double own = (kPointCost * points * (kinds() + 5) / 8 * (letters_.is_plain ? 1 : 2) + kFrontCost * limit_) *
                       (worker.traces() && spacing_ > penalties.depth ? 1.2 : 1);
    if (is_forced_ || (fits_ && own < cost_of_table(lowest) / worker.threads)) cost = own + kLetterCost * (pair.m + pair.n);
  }

  // Returns false, with nothing reported, if the pair is better left to another kernel.
  bool align() {
    if (!cost) return false;
    return kinds() == 1 ? align<0>() : kinds() == 3 ? align<1>() : align<2>();
  }

  Score score = kNoScore;      // Some path has this.
  std::optional<double> cost;  // of wavefronts, if they are the quickest way

 private:
  static constexpr Score kMostFronts = 1 << 28;

  int kinds() const { return rules_.pieces() == 1 && rules_.gap_open == rules_.gap_extend ? 1 : 1 + 2 * rules_.pieces(); }

  template <int Pieces>
  bool align() {
    Wavefronts<Pieces> fronts(worker_, penalties_, pair_, letters_, remaining_, worker_.traces() ? spacing_ : 0);
    End end = end_on_border(rules_, pair_.m, pair_.n);
    if (!fronts.find_end(limit_, is_forced_ ? SIZE_MAX : memory_, end)) return false;
    if (end.score == kNoScore || end.score < pair_.floor) worker_.report_none(pair_);
    else worker_.report(pair_, end.score, worker_.traces() ? fronts.walk_from(end) : Walk{});
    return true;
  }

  // Returns about how many points the fronts will have. Costly letters make them more, and no wider.
  double count_points() const {
    constexpr int kSamples = 8;
    const int leftwards = rules_.free_query_start ? penalties_.overhang : penalties_.insertion[0].extend;
    const Score limit = limit_ - costly_;
    double sum = 0;
    for (int k = 0; k < kSamples; ++k) {
      const Score s = limit * (2 * k + 1) / (2 * kSamples);
      const Span reached{int(-s / leftwards), rules_.free_target_start ? pair_.n : int(s / penalties_.deletion[0].extend)};
      sum += reached.within(remaining_.affordable(limit - s, 0)).size();
    }
    return sum * (limit_ + 1) / kSamples;
  }

  // Wider spacing keeps fewer fronts, and makes wider ones again. This one has about the least of the two.
  void choose_spacing(double points) {
    const double size = kinds() * sizeof(int), depth = penalties_.depth, fronts = limit_ + 1.0;
    const double whole = size * points + Front::room({}, kinds()) * sizeof(int) * fronts;
    const bool keeps_all = whole <= std::min<double>(kMostKeptWhole, worker_.memory);
    spacing_ = keeps_all ? 1 : int(std::max(std::cbrt(whole * depth / 64), 2 * depth));
    const double traced = whole * depth / spacing_ + size * spacing_ * spacing_ / penalties_.deletion[0].extend;
    const double always = 3 * whole / fronts * (depth + 1) + sizeof(Front) * fronts;
    fits_ = keeps_all || always + (worker_.traces() ? traced : 0) <= memory_;
  }

  // Returns about what the other kernels take for a pair that reaches this score, in the band that it proves.
  double cost_of_table(Score lowest) const {
    const double shorter = std::min(pair_.m, pair_.n), longer = std::max(pair_.m, pair_.n);
    const double doubt = double(pair_.m * rules_.highest - lowest) / (rules_.highest + 2 * rules_.gap_extend);
    const double rows = std::min(shorter, doubt + 300);
    const double cells = rules_.free_target_start ? shorter * (longer - shorter + rows) : longer * rows;
    if (suits_bit_vectors(worker_.scoring) && longer <= kLongestInLanes) return cells / 4;
    return cells * rules_.pieces() * (worker_.traces() ? 2 : 1);
  }

  Worker& worker_;
  const Penalties& penalties_;
  const Rules& rules_;
  const Pair& pair_;
  const bool is_forced_;
  const Comparable letters_;
  Remaining remaining_;
  const size_t memory_;
  Score costly_ = 0;
  int limit_ = 0, spacing_ = 0;
  bool fits_ = false;
};

// Calls `visit` with each of the pairs that is worth a look, and returns those for which that says false.
template <class Visit>
std::vector<Pair> look_at(Worker& worker, std::vector<Pair> pairs, Visit visit) {
  const Task& task = worker.task;
  const int shortest = task.strategy == Strategy::kWavefronts ? 1 : kShortest;
  auto is_long = [&](const Pair& pair) { return std::min(pair.m, pair.n) >= shortest; };
  if (task.rules.head_start || task.rules.band >= 0 || std::none_of(pairs.begin(), pairs.end(), is_long)) return pairs;
  const Penalties penalties(worker.scoring);
  if (!penalties.is_usable || (task.strategy == Strategy::kAuto && !penalties.plain_letters)) return pairs;
  auto is_taken = [&](const Pair& pair) {
    if (!is_long(pair)) return false;
    SimilarPair similar(worker, penalties, pair);
    return visit(pair, similar);
  };
  pairs.erase(std::remove_if(pairs.begin(), pairs.end(), is_taken), pairs.end());
  return pairs;
}

}  // namespace

std::vector<Pair> align_in_wavefronts(Worker& worker, std::vector<Pair> pairs) {
  return look_at(worker, std::move(pairs), [](const Pair&, SimilarPair& similar) { return similar.align(); });
}

}  // namespace gpualign
