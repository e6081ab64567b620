// One thread's part of a screen: index look-ups, scans of many targets at once, and checks of single pairs.
#pragma once

#include <numeric>

#include "../edits/slices.h"
#include "../simd/scorers.h"
#include "one_query.h"
#include "screen.h"

namespace gpualign {

// These are rough costs, found by profiling on AVX2, in the time that one cell of one pair takes in bit
// slices. They are for an entry of the index, a cell of a single pair, starting a single pair, and a lane of
// a scan.
constexpr double kEntryCost = 800, kWordCellCost = 24, kPairCost = 15000, kLaneCost = 1000;

// One query of a call, with the range of targets that its length allows.
struct Query : TargetRange {
  Threshold threshold{-1, 0, 0, 0};
  int64_t group;
  int position;
  Sequence sequence;
};

// One query's keys, and what the index holds for them.
struct Lookup {
  Query query;
  bool is_served;  // So far, the index can find its candidates.
  Keys keys;
  std::vector<Index::List> lists;
  std::vector<int> weights;  // There is one for each key, or none if each weighs 1.
  Score broken;              // The keys that a target which passes may lack weigh this much at most.
  int itself;                // This is the query's own number if it may share no key with itself, or else -1.
  std::vector<int> neighbours;  // By an index of deletions, these targets may pass.
};

class Screener {
 public:
  Screener(const Screen& screen, StopCheck stop_check)
      : screen_(screen), requirements_(screen.requirements), stop_check_(stop_check) {}

  Query query_of(const Queries& queries, int position, int64_t group) {
    const Threshold threshold = screen_.threshold_of(queries, position);
    Query& query = recent_[threshold.m % std::size(recent_)];
    if (!(query.threshold == threshold && query.group == group))
      query = {screen_.range_of(threshold, group), threshold, group, 0, {}};
    query.position = position, query.sequence = queries[position];
    return query;
  }

  // Returns the distance or 0, or -1 if the pair is ruled out. `matches` is an upper bound, if one is known.
  int verdict(Sequence query, const Threshold& threshold, Sequence target, int matches = -1) {
    const PathLimits limits = requirements_.limits(threshold, target.length);
    if (!limits.possible()) return -1;
    const bool wants_common = matches < 0 && has_common(limits);
    if (!wants_common && limits.edits == kUnlimited) return 0;
    if (loaded_.codes != query.codes || loaded_.length != query.length)
      one_.load(loaded_ = query, screen_.matching_);
    const Band band = limits.band(threshold.m, target.length);
    if (const Toll toll = requirements_.toll(threshold.identity, threshold.m, target.length);
        wants_common && toll.eighths) {
      if (one_.common(target, band, toll, stop_check_) <
          Requirements::least_after(toll, threshold.identity, limits.matches))
        return -1;
    } else if (wants_common &&
               (matches = one_.common(target, band, limits.matches, stop_check_)) < limits.matches) {
      return -1;
    }
    const int most = most_edits(limits, threshold, matches);
    if (!tells(most, threshold.m)) return 0;
    const int distance = one_.distance(target, band, requirements_.free_ends(), most, stop_check_);
    return distance <= most ? distance : -1;
  }

  // Makes the query's keys. Returns false if a target could pass without having any of them.
  bool has_keys(const Query& query, int64_t number, Lookup& lookup) const {
    Keys& keys = lookup.keys;
    std::vector<int>& weights = lookup.weights;
    Score& broken = lookup.broken;
    weights.clear();
    const Index& index = *screen_.index_;
    const int m = query.threshold.m, longest = screen_.lengths_[query.stop - 1];
    const PathLimits& loosest = query.loosest;
    const int word = index.maker.word;
    if (!word && (loosest.edits > index.maker.deletions || std::max(m, longest) > KeyMaker::kLongestDeleted ||
                  (screen_.plain_letters_ < screen_.matching_.letters() &&
                   highest_code(query.sequence.codes, m) >= screen_.plain_letters_)))
      return false;
    lookup.itself = screen_.repeated_ ? int(number) : -1;
    if (screen_.repeated_) screen_.repeated_->of(lookup.itself, keys);
    else
      index.maker.of_query(query.sequence, screen_.plain_letters_, keys, [&](const Code* letters) {
        if (query.threshold.spare != -kNoScore) weights.push_back(screen_.loss_of(letters, word));
      });
    index.prepare(keys);
    if (!word) return true;
    // An overhang at each end breaks the words that it touches.
    broken = Score(loosest.breaks) + (loosest.overhang ? loosest.overhang / word + 2 : 0);
    // Of the two bounds, it takes the one that lets the smaller share of the keys go.
    Score total = std::accumulate(weights.begin(), weights.end(), Score(0));
    if (total && 1.0 * query.threshold.spare * keys.size() < 1.0 * broken * total)
      broken = query.threshold.spare;
    else weights.clear(), total = Score(keys.size());
    return broken < total;
  }

  // Finds the query's candidates by an index of words. Returns false if a scan would be cheaper.
  bool look_up(const Query& query, Lookup& lookup, const Pairing& pairing, std::vector<Candidate>& found) {
    const Index& index = *screen_.index_;
    const int m = query.threshold.m;
    const Score broken = lookup.broken;
    auto& lists = lookup.lists;
    if (!lookup.weights.empty()) {
      for (size_t k = 0; k < lists.size(); ++k) lists[k].weight = lookup.weights[k];
      lists.erase(std::remove_if(lists.begin(), lists.end(), [](auto a) { return !a.weight; }), lists.end());
    }
    // The lists that are read in a step or two need no order among themselves.
    std::sort(std::partition(lists.begin(), lists.end(), [](auto a) { return a.size() <= 16; }), lists.end(),
              [](auto a, auto b) { return a.size() * b.weight < b.size() * a.weight; });
    const int n = screen_.lengths_[(query.first + query.stop) / 2];
    const double cells =
        double(n) * std::min<Score>(m, std::abs(n - m) + 2LL * query.loosest.slack + kColumns);
    const double scan_cost = std::max(query.stop - query.first, BitSlices::kLanes) * (cells + kLaneCost);
    const double pair_cost = kPairCost + kWordCellCost * (cells + 64.0 * n);
    size_t entries = 0, needed = 0;
    Score read = 0;  // the weight of the lists so far
    for (; read <= broken; ++needed) entries += lists[needed].size(), read += lists[needed].weight;
    if (entries * kEntryCost > scan_cost) return false;

    // A target that passes is in one of the shortest lists that together weigh more than `broken`. Each
    // further list that is read raises by its weight what the lists that the target is in must weigh.
    counts_.resize(screen_.count_);
    int* const counts = counts_.data();
    candidates_.clear();
    for (size_t k = 0; k < needed; ++k) {
      index.for_each(lists[k], [&, weight = lists[k].weight](int rank) {
        if (!counts[rank]) candidates_.push_back(rank);
        counts[rank] += weight;
      });
    }
    keep_candidates([&](int rank) {
      return counts[rank] >= read - broken && rank >= query.first && rank < query.stop &&
             is_compared(query, pairing, rank);
    });
    for (size_t k = needed; k < lists.size() && !candidates_.empty(); ++k) {
      if (lists[k].size() * kEntryCost > candidates_.size() * pair_cost / 4) break;
      const int weight = lists[k].weight;
      index.for_each(lists[k], [&](int rank) { counts[rank] += counts[rank] ? weight : 0; });
      read += weight;
      keep_candidates([&](int rank) { return counts[rank] >= read - broken; });
    }
    const auto& ambiguous = screen_.ambiguous_;
    for (auto at = std::lower_bound(ambiguous.begin(), ambiguous.end(), query.first);
         at != ambiguous.end() && *at < query.stop; ++at) {
      if (!counts[*at] && is_compared(query, pairing, *at)) candidates_.push_back(*at);
    }
    for (int rank : candidates_) counts[rank] = 0, prefetch(screen_.ranked(rank).codes);
    stop_check_.tick(Score(entries + lists.size()) * 100);
    if (candidates_.size() * pair_cost > 4 * scan_cost) return false;
    for (int rank : candidates_) check_pair(query, rank, -1, found);
    return true;
  }

  // Lists the targets that share a key with the query, in an index of deletions. Returns false if a scan
  // would be cheaper. Checking them is two further steps, between which memory has time to answer.
  bool list_neighbours(const Query& query, Lookup& lookup, const Pairing& pairing) {
    auto& neighbours = lookup.neighbours;
    size_t entries = 0;
    for (const Index::List& list : lookup.lists) entries += list.size();
    if (entries * kEntryCost > std::max(query.stop - query.first, BitSlices::kLanes) * kLaneCost)
      return false;
    neighbours.clear();
    const int64_t first = pairing.firsts[query.position];
    auto add = [&](int target) {
      if (target >= first && is_paired(query, pairing, target) &&
          (!screen_.has_groups_ ? query.group == 0 : screen_.groups_[target] == query.group))
        neighbours.push_back(target), prefetch(screen_.targets_.offsets + target);
    };
    if (lookup.itself >= 0) add(lookup.itself);
    for (const Index::List& list : lookup.lists) screen_.index_->for_each(list, add);
    const auto& ambiguous = screen_.ambiguous_;
    for (auto at = std::lower_bound(ambiguous.begin(), ambiguous.end(), query.first);
         at != ambiguous.end() && *at < query.stop; ++at)
      add(screen_.order_[*at]);
    if (neighbours.size() > 1) {
      std::sort(neighbours.begin(), neighbours.end());
      neighbours.erase(std::unique(neighbours.begin(), neighbours.end()), neighbours.end());
    }
    stop_check_.tick(Score(entries + 1) * 100);
    return true;
  }

  void prepare_neighbours(const Lookup& lookup) const {
    for (int target : lookup.neighbours) prefetch(screen_.targets_.at(target));
  }

  // With two edits at most, trying each in turn is the quickest way to a distance.
  void check_neighbours(const Query& query, const Lookup& lookup, std::vector<Candidate>& found) {
    for (int number : lookup.neighbours) {
      const Sequence target = screen_.target(number);
      const int distance = requirements_.is_distance && query.threshold.identity == 0 && screen_.is_literal_
                               ? within(query.sequence, target, query.loosest.edits)
                               : verdict(query.sequence, query.threshold, target);
      if (distance >= 0) found.push_back({query.position, number, distance});
    }
  }

  // Compares queries with targets in bit slices. `ranks` are of one group, and so come shortest first.
  void scan(const int* ranks, int count, const Query* prepared, size_t query_count, int letters,
            const Pairing& pairing, std::vector<Candidate>& found) {
    bool is_loaded = false;
    for (const Query* query = prepared; query < prepared + query_count; ++query) {
      if (query->stop <= ranks[0] || query->first > ranks[count - 1]) continue;
      const int first = int(std::lower_bound(ranks, ranks + count, query->first) - ranks);
      const int stop = int(std::lower_bound(ranks, ranks + count, query->stop) - ranks);
      const int m = query->threshold.m;
      auto length = [&](int lane) { return screen_.lengths_[ranks[lane]]; };

      Band band{0, 0};
      PathLimits limits;
      int least = kUnlimited, most = 0;
      for (int lane = first; lane < stop; ++lane) {
        if (lane == first || length(lane) != length(lane - 1)) {
          limits = requirements_.limits(query->threshold, length(lane));
          const Band own = limits.band(m, length(lane));
          band = {std::max(band.below, own.below), std::max(band.above, own.above)};
          least = std::min(least, limits.matches), most = std::max(most, limits.edits);
        }
        fewest_matches_[lane] = limits.matches, most_edits_[lane] = limits.edits;
      }
      const bool wants_common = least > 0 && !requirements_.is_distance, wants_edits = tells(most, m);
      auto is_worth_slices = [&](int lanes) { return lanes * kWordCellCost > BitSlices::kLanes; };
      if (std::max(m, length(count - 1)) > BitSlices::kLongest || !is_worth_slices(stop - first) ||
          !(wants_common || wants_edits)) {
        for (int lane = first; lane < stop; ++lane) {
          if (is_compared(*query, pairing, ranks[lane])) check_pair(*query, ranks[lane], -1, found);
        }
        continue;
      }
      if (!std::exchange(is_loaded, true)) {
        Sequence targets[BitSlices::kLanes];
        for (int lane = 0; lane < count; ++lane) targets[lane] = screen_.ranked(ranks[lane]);
        slices_.load(targets, count, screen_.matching_, letters);
      }
      stop_check_.tick(Score(m) * length(count - 1) * 8);

      const double identity = query->threshold.identity;
      const Toll toll = wants_common ? requirements_.toll(identity, m, length((first + stop) / 2)) : Toll{};
      const int16_t* common = !wants_common  ? nullptr
                              : toll.eighths ? slices_.common(query->sequence, band, toll)
                                             : slices_.common(query->sequence, band, least);
      if (wants_common && !common) continue;
      for (int lane = first, matches = -1, after = 0; lane < stop && toll.eighths; ++lane) {
        if (fewest_matches_[lane] != matches)
          after = Requirements::least_after(toll, identity, matches = fewest_matches_[lane]);
        fewest_matches_[lane] = after;
      }
      const int16_t* distances =
          common ? nullptr : slices_.distances(query->sequence, band, requirements_.free_ends());
      candidates_.clear();
      for (int lane = first; lane < stop; ++lane) {
        const bool passes =
            common ? common[lane] >= fewest_matches_[lane] : distances[lane] <= most_edits_[lane];
        if (passes && is_compared(*query, pairing, ranks[lane])) candidates_.push_back(lane);
      }
      if (common && wants_edits && is_worth_slices(int(candidates_.size())))
        distances = slices_.distances(query->sequence, band, requirements_.free_ends());
      for (int lane : candidates_) {
        limits.edits = most_edits_[lane];
        const int matches = common && !toll.eighths ? common[lane] : m;
        if (!distances) check_pair(*query, ranks[lane], matches, found);
        else if (distances[lane] <= most_edits(limits, query->threshold, matches))
          found.push_back({query->position, screen_.order_[ranks[lane]], distances[lane]});
      }
    }
  }

 private:
  // Returns the edit distance if it is at most `most`, which is small, or else -1.
  int within(Sequence a, Sequence b, int most) const {
    if (std::abs(a.length - b.length) > most) return -1;
    int same = 0;
    for (const int shorter = std::min(a.length, b.length); same < shorter && a.codes[same] == b.codes[same];)
      ++same;
    a = {a.codes + same, a.length - same}, b = {b.codes + same, b.length - same};
    if (!a.length || !b.length) return a.length + b.length;
    // The next column is a mismatch, an insertion or a deletion.
    int best = -1;
    for (const auto& [i, j] : {std::pair(1, 1), std::pair(1, 0), std::pair(0, 1)}) {
      if (most <= 0) break;
      const int rest = within({a.codes + i, a.length - i}, {b.codes + j, b.length - j}, most - 1);
      if (rest >= 0) best = rest + 1, most = rest;
    }
    return best;
  }

  // Where the target's ends are free, no query is more edits away than it has letters.
  bool tells(int edits, int m) const {
    const bool is_free = requirements_.free_target_start && requirements_.free_target_end;
    return edits < kUnlimited && (!is_free || edits < m || requirements_.is_distance);
  }

  bool has_common(const PathLimits& limits) const { return limits.matches > 0 && !requirements_.is_distance; }

  int most_edits(const PathLimits& limits, const Threshold& threshold, int matches) const {
    return matches < 0 || limits.edits == kUnlimited
               ? limits.edits
               : std::min(limits.edits, requirements_.most_edits(threshold.identity, matches));
  }

  bool is_compared(const Query& query, const Pairing& pairing, int rank) const {
    return is_paired(query, pairing, screen_.order_[rank]);
  }

  bool is_paired(const Query& query, const Pairing& pairing, int target) const {
    return target >= pairing.firsts[query.position] && target < pairing.stop &&
           !(pairing.exclusions && pairing.exclusions[query.position] == pairing.target_exclusions[target]);
  }

  void check_pair(const Query& query, int rank, int matches, std::vector<Candidate>& found) {
    const int distance = verdict(query.sequence, query.threshold, screen_.ranked(rank), matches);
    if (distance >= 0) found.push_back({query.position, screen_.order_[rank], distance});
  }

  template <class Keep>
  void keep_candidates(Keep keep) {
    size_t kept = 0;
    for (int rank : candidates_) keep(rank) ? candidates_[kept++] = rank : counts_[rank] = 0;
    candidates_.resize(kept);
  }

  const Screen& screen_;
  const Requirements requirements_;
  StopCheck stop_check_;
  Query recent_[64] = {};  // Ranges are cached by length, since short queries would spend most time on them.
  OneQuery one_;
  Sequence loaded_{nullptr, -1};
  BitSlices slices_;
  int fewest_matches_[BitSlices::kLanes], most_edits_[BitSlices::kLanes];
  std::vector<int> counts_, candidates_;  // A count is 0 for all but the candidates.
};

}  // namespace gpualign
