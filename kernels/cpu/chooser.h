// Chooses the kernel for each pair. Every choice gives the same result; only the time differs.
#pragma once

#include "kernels.h"
#include "models/models.h"
#include "wave/bound.h"
#include "wave/tile.h"

namespace gpualign {

class KernelChooser {
 public:
  // `shared` says that all pairs have one query.
  KernelChooser(Worker& worker, bool shared)
      : worker_(worker), rules_(worker.task.rules), strategy_(worker.task.strategy), shared_(shared) {}

  void align(std::vector<Pair>& pairs) {
    if (worker_.task.model) return align_by_model(worker_, pairs);
    settle_by_lengths(pairs);
    if (worker_.task.bans.offsets) {
      for (const Pair& pair : pairs) align_in_wave(worker_, pair);
      return;
    }
    const bool may_be_similar = !has_ends() && !rules_.profiles;
    if (allows(Strategy::kWavefronts) && may_be_similar)
      pairs = align_in_wavefronts(worker_, std::move(pairs));
    if (suits_bit_vectors(worker_.scoring) && wants_bit_vectors(pairs))
      pairs = align_in_bit_vectors(worker_, pairs);
    if (longest_in_bands(rules_) && allows(Strategy::kBands) && may_be_similar) try_bands(pairs);
    if (rules_.band < 0 && (allows(Strategy::kLanes) || allows(Strategy::kDiagonals))) {
      const Wanted wanted = worker_.traces() ? Wanted::kMoves : Wanted::kScore;
      const bool in_bytes = suits_bytes(rules_);
      if (expects_no_gaps())
        in_bytes ? try_lanes<uint8_t>(pairs, Wanted::kScore) : try_lanes<int16_t>(pairs, Wanted::kScore);
      if (in_bytes) try_lanes<uint8_t>(pairs, wanted);
      if (expects_low_scores()) try_lanes<int8_t>(pairs, worker_.traces() ? Wanted::kEnd : wanted);
      if (has_ends()) try_lanes<int8_t>(pairs, wanted);
      try_lanes<int16_t>(pairs, wanted);
      if (rules_.pieces() == 1) try_lanes<int32_t>(pairs, wanted);
    }
    for (const Pair& pair : pairs) align_in_wave(worker_, pair);
  }

  static void sort_by_target(std::vector<Pair>& pairs) {
    auto longer = [](const Pair& a, const Pair& b) { return a.n > b.n; };
    if (!std::is_sorted(pairs.begin(), pairs.end(), longer)) std::sort(pairs.begin(), pairs.end(), longer);
  }

 private:
  bool allows(Strategy strategy) const { return strategy_ == Strategy::kAuto || strategy_ == strategy; }

  // Reports the pairs with an empty sequence, and those whose lengths cannot reach their floors.
  void settle_by_lengths(std::vector<Pair>& pairs) {
    auto settled = [&](const Pair& pair) {
      if (pair.floor != kNoScore && bound_by_lengths(rules_, pair.m, pair.n) < pair.floor)
        return worker_.report_none(pair), true;
      if (pair.m > 0 && pair.n > 0) return false;
      End end = end_on_border(rules_, pair.m, pair.n);
      end.score == kNoScore ? worker_.report_none(pair) : worker_.report(pair, end.score, Walk::from(end));
      return true;
    };
    pairs.erase(std::remove_if(pairs.begin(), pairs.end(), settled), pairs.end());
  }

  // Scores cost about a third of a traceback, so they go first while most paths turn out gapless,
  // as those of accurate reads do.
  bool expects_no_gaps() const {
    if (rules_.local || !worker_.traces()) return false;
    return strategy_ == Strategy::kDiagonals ||
           (strategy_ == Strategy::kAuto && 3 * worker_.gapless > 2 * worker_.traced);
  }

  // The local scores of unrelated pairs fit a byte. Finding such a path's end costs a quarter of a traceback,
  // which then needs only the cells before it: about another quarter.
  bool expects_low_scores() const {
    if (!rules_.local || rules_.pieces() > 1) return false;
    if (!worker_.traces())
      return shared_ || worker_.scoring.plain_letters < 4 || strategy_ != Strategy::kAuto;
    if (rules_.profiles) return false;
    const bool end_early = strategy_ == Strategy::kAuto && 2 * worker_.cells_to_ends < worker_.whole_cells;
    return worker_.may_postpone && (end_early || strategy_ == Strategy::kDiagonals);
  }

  // Says whether these are the pairs that were cut at their ends, and so have scores that fit a byte.
  bool has_ends() const { return worker_.traces() && !worker_.may_postpone; }

  bool wants_bit_vectors(const std::vector<Pair>& pairs) const {
    if (strategy_ != Strategy::kAuto) return strategy_ == Strategy::kBitVectors;
    auto fits = [&](const Pair& pair) { return size_t(pair.n) * kVectorBytes <= worker_.memory; };
    return std::all_of(pairs.begin(), pairs.end(), fits);
  }

  void try_bands(std::vector<Pair>& pairs) {
    if (shared_) pairs = align_in_bands<SharedQuery>(worker_, pairs);
    else pairs = compare_or_gather(pairs, align_in_bands<Comparing>, align_in_bands<Gathering>);
  }

  // Aligns what is worth putting in lanes of type T. Leaves the pairs that need wider ones.
  template <class T>
  void try_lanes(std::vector<Pair>& pairs, Wanted wanted) {
    if (pairs.empty() || (!std::is_same_v<T, uint8_t> && range_of<T>(rules_).ceiling <= 0)) return;
    sort_by_target(pairs);
    size_t alone = count_alone<T>(pairs);
    for (size_t k = 0; k < alone; ++k) align_in_wave(worker_, pairs[k]);
    pairs.erase(pairs.begin(), pairs.begin() + alone);

    if (shared_) pairs = align_in_lanes<T, SharedQuery>(worker_, pairs, wanted);
    else if constexpr (sizeof(T) <= 2)
      pairs = compare_or_gather(pairs, align_in_lanes<T, Comparing>, align_in_lanes<T, Gathering>, wanted);
    else pairs = align_in_lanes<T, Gathering>(worker_, pairs, wanted);
  }

  // A few ambiguous letters among many plain pairs should not slow them all.
  template <class Kernel, class... More>
  std::vector<Pair> compare_or_gather(const std::vector<Pair>& pairs, Kernel compare, Kernel gather,
                                      More... more) {
    std::vector<Pair> plain, rest;
    for (const Pair& pair : pairs) (worker_.scoring.is_plain(pair) ? plain : rest).push_back(pair);
    if (!rest.empty() && plain.size() < kWellFilled * Vec<int16_t>::kLanes) plain.clear(), rest = pairs;
    plain = compare(worker_, plain, more...);
    rest = gather(worker_, rest, more...);
    plain.insert(plain.end(), rest.begin(), rest.end());
    return plain;
  }

  // Counts the longest targets that should go to the wave: those that lanes cannot take, and those that would
  // keep one lane busy long after the others have finished. Costs are in rows of a strip.
  template <class T>
  size_t count_alone(const std::vector<Pair>& pairs) const {
    Score rows = 0, strips = 0;
    for (const Pair& pair : pairs) rows = std::max<Score>(rows, pair.m), strips += strips_in(pair.n);
    if (rows > kLongestInLanes) return pairs.size();
    auto fits = [&](const Pair& pair) {
      size_t bytes = worker_.traces()
                         ? strips_in(pair.n) * rows * kVectorBytes / sizeof(T) * kMoves * rules_.pieces()
                         : 0;
      return !goes_alone(pair) && bytes <= std::min(kLaneMoveBytes, worker_.memory);
    };

    size_t best = pairs.size();
    Score wave_cost = 0, least = -kNoScore;
    for (size_t k = 0; k < pairs.size() && wave_cost < least; ++k) {
      if (fits(pairs[k])) {
        if (strategy_ != Strategy::kAuto) return k;
        Score cost =
            wave_cost + rows * std::max<Score>(strips_in(pairs[k].n), (strips - 1) / Vec<T>::kLanes + 1);
        if (cost < least) least = cost, best = k;
      }
      strips -= strips_in(pairs[k].n);
      Score tiles = (pairs[k].n - 1) / kWidestTile + 1;
      wave_cost += tiles * (pairs[k].m + kTileOverhead) * kWaveStepCost;
    }
    return wave_cost < least ? pairs.size() : best;
  }

  // These are rough costs, from profiles. With this many pairs for each lane, few lanes stand idle.
  static constexpr int kWellFilled = 4;
  // Entering and leaving a tile, and converting its borders, take as long as this many rows.
  static constexpr int kTileOverhead = 100;
  // A step of the wave takes as long as this many of the lanes, whose scores are cheaper to fetch.
  static constexpr int kWaveStepCost = 2;

  Worker& worker_;
  const Rules& rules_;
  const Strategy strategy_;
  const bool shared_;
};

}  // namespace gpualign
