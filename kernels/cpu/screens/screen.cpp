#include "screen.h"

#include <numeric>

#include "../edits/slices.h"
#include "one_query.h"

namespace gpualign {
namespace {

// Rough costs, in the time of one cell of one pair in slices.
constexpr double kEntryCost = 800, kWordCellCost = 24, kPairCost = 15000, kLaneCost = 1000;
constexpr int kQueriesPerTurn = 16;

// One query of a call, and the ranks that its length allows.
struct Query {
  int place;
  Sequence sequence;
  Bar bar{-1, 0, 0, 0};
  int first, stop;
  int64_t group;
  Limits loosest;  // of those ranks'
};

struct Lookup {
  Keys keys;
  std::vector<Index::List> lists;
  Score spoilt;  // how many of the keys a target may lack
  int itself;    // the query's own rank if it may share no key with itself, or -1
};

Sequence sequence_of(const Asked& asked, int64_t k) {
  return {asked.queries.at(asked.indices[k]), asked.queries.length(asked.indices[k])};
}

// By a key that is not negative, a few bits at a time.
template <class Key>
void sort_stably(std::vector<int>& items, Key key) {
  constexpr int kBits = 11;
  Score highest = 0;
  for (int item : items) highest = std::max<Score>(highest, key(item));
  std::vector<int> sorted(items.size());
  for (int shift = 0; highest >> shift; shift += kBits, items.swap(sorted)) {
    auto digit = [&](int item) { return key(item) >> shift & ((1 << kBits) - 1); };
    std::vector<int> starts((1 << kBits) + 1);
    for (int item : items) ++starts[digit(item) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (int item : items) sorted[starts[digit(item)]++] = item;
  }
}

template <class Work>
void in_turns(const Asked& asked, size_t count, Work work) {
  std::atomic<size_t> next{0};
  run_threads(
      int(std::clamp<size_t>(count, 1, asked.threads)), asked.should_stop,
      [&](int thread, Watch watch) { work(thread, watch, [&](size_t& k) { return (k = next++) < count; }); });
}

}  // namespace

// One thread's work.
class Screener {
 public:
  Screener(const Screen& screen, Watch watch) : screen_(screen), demand_(screen.demand), watch_(watch) {}

  Query query_of(const Asked& asked, int place, int64_t group) {
    const Bar bar = screen_.bar_of(asked, place);
    Query& query = lately_[bar.m % std::size(lately_)];
    if (!(query.bar == bar && query.group == group)) query = ranged(bar, group);
    query.place = place, query.sequence = sequence_of(asked, place);
    return query;
  }

  // The distance or 0, or -1 if the pair is ruled out. `matches` is a bound, if one is known.
  int verdict(Sequence query, const Bar& bar, Sequence target, int matches = -1) {
    const Limits limits = demand_.limits(bar, target.length);
    if (!limits.possible()) return -1;
    const bool wants_common = matches < 0 && has_common(limits);
    if (!wants_common && limits.edits == kUnlimited) return 0;
    if (loaded_.codes != query.codes || loaded_.length != query.length)
      one_.load(loaded_ = query, screen_.matching_);
    const Band band = limits.band(bar.m, target.length);
    if (wants_common && (matches = one_.common(target, band, limits.matches, watch_)) < limits.matches)
      return -1;
    if (limits.edits == kUnlimited) return 0;
    const int most = most_edits(limits, bar, matches);
    const int distance = one_.distance(target, band, demand_.free_ends(), most, watch_);
    return distance <= most ? distance : -1;
  }

  // False if the index cannot tell.
  bool has_keys(const Query& query, int64_t number, Lookup& lookup) const {
    auto& [keys, lists, spoilt, itself] = lookup;
    const Index& index = *screen_.index_;
    const int m = query.bar.m, longest = screen_.lengths_[query.stop - 1];
    const Limits& loosest = query.loosest;
    const int word = index.maker.word;
    if (!word && (loosest.edits > index.maker.deletions || std::max(m, longest) > KeyMaker::kLongestDeleted ||
                  std::any_of(query.sequence.codes, query.sequence.codes + m,
                              [&](Code code) { return code >= screen_.plain_letters_; })))
      return false;
    itself = screen_.repeated_ ? screen_.ranks_[number] : -1;
    if (screen_.repeated_) screen_.repeated_->of(itself, keys);
    else index.maker.of_query(query.sequence, screen_.plain_letters_, keys);
    // An overhang at each end spoils the words that it touches.
    spoilt = word ? Score(loosest.breaks) + (loosest.overhang ? loosest.overhang / word + 2 : 0)
                  : Score(keys.size()) - 1;
    index.prepare(keys);
    return spoilt < Score(keys.size());
  }

  // False if a scan would be cheaper.
  bool look_up(const Query& query, Lookup& lookup, const Reach& reach, std::vector<Survivor>& found) {
    const Index& index = *screen_.index_;
    const int m = query.bar.m;
    const Score spoilt = lookup.spoilt;
    auto& lists = lookup.lists;
    if (index.maker.word)
      std::sort(lists.begin(), lists.end(), [](auto a, auto b) { return a.size() < b.size(); });
    const int n = screen_.lengths_[(query.first + query.stop) / 2];
    const double cells =
        double(n) * std::min<Score>(m, std::abs(n - m) + 2LL * query.loosest.slack + kColumns);
    const double scan_cost = std::max(query.stop - query.first, Slices::kLanes) * (cells + kLaneCost);
    const double pair_cost = kPairCost + kWordCellCost * (cells + 64.0 * n);
    size_t entries = 0;
    for (Score k = 0; k <= spoilt; ++k) entries += lists[k].size();
    if (entries * kEntryCost > scan_cost) return false;

    // Only the rarest lists bring candidates. Each further one then asks one more word of them.
    counts_.resize(screen_.count_);
    int* const counts = counts_.data();
    candidates_.clear();
    if (lookup.itself >= 0) candidates_.push_back(lookup.itself), counts[lookup.itself] = 1;
    for (Score k = 0; k <= spoilt; ++k) {
      index.for_each(lists[k], [&](int rank) {
        if (!counts[rank]++) candidates_.push_back(rank);
      });
    }
    keep_candidates(
        [&](int rank) { return rank >= query.first && rank < query.stop && meets(query, reach, rank); });
    for (size_t k = spoilt + 1; k < lists.size() && !candidates_.empty(); ++k) {
      if (lists[k].size() * kEntryCost > candidates_.size() * pair_cost / 4) break;
      index.for_each(lists[k], [&](int rank) { counts[rank] += counts[rank] > 0; });
      keep_candidates([&](int rank) { return counts[rank] > Score(k) - spoilt; });
    }
    const auto& wild = screen_.wild_;
    for (auto at = std::lower_bound(wild.begin(), wild.end(), query.first);
         at != wild.end() && *at < query.stop; ++at) {
      if (!counts[*at] && meets(query, reach, *at)) candidates_.push_back(*at);
    }
    for (int rank : candidates_) counts[rank] = 0, __builtin_prefetch(screen_.ranked(rank).codes);
    watch_.tick(Score(entries + lists.size()) * 100);
    if (candidates_.size() * pair_cost > 4 * scan_cost) return false;
    for (int rank : candidates_) settle(query, rank, -1, found);
    return true;
  }

  // `ranks` are of one group, and so come shortest first.
  void scan(const int* ranks, int count, const Query* queries, size_t query_count, int letters,
            const Reach& reach, std::vector<Survivor>& found) {
    bool is_loaded = false;
    for (const Query* query = queries; query < queries + query_count; ++query) {
      if (query->stop <= ranks[0] || query->first > ranks[count - 1]) continue;
      const int first = int(std::lower_bound(ranks, ranks + count, query->first) - ranks);
      const int stop = int(std::lower_bound(ranks, ranks + count, query->stop) - ranks);
      const int m = query->bar.m;
      auto length = [&](int lane) { return screen_.lengths_[ranks[lane]]; };

      Band band{0, 0};
      Limits limits;
      int least = kUnlimited, most = 0;
      for (int lane = first; lane < stop; ++lane) {
        if (lane == first || length(lane) != length(lane - 1)) {
          limits = demand_.limits(query->bar, length(lane));
          const Band own = limits.band(m, length(lane));
          band = {std::max(band.below, own.below), std::max(band.above, own.above)};
          least = std::min(least, limits.matches), most = std::max(most, limits.edits);
        }
        fewest_matches_[lane] = limits.matches, most_edits_[lane] = limits.edits;
      }
      const bool wants_common = least > 0 && !demand_.is_distance, wants_edits = most < kUnlimited;
      auto is_worth_slices = [&](int lanes) { return lanes * kWordCellCost > Slices::kLanes; };
      if (std::max(m, length(count - 1)) > Slices::kLongest || !is_worth_slices(stop - first) ||
          !(wants_common || wants_edits)) {
        for (int lane = first; lane < stop; ++lane) {
          if (meets(*query, reach, ranks[lane])) settle(*query, ranks[lane], -1, found);
        }
        continue;
      }
      if (!std::exchange(is_loaded, true)) {
        Sequence targets[Slices::kLanes];
        for (int lane = 0; lane < count; ++lane) targets[lane] = screen_.ranked(ranks[lane]);
        slices_.load(targets, count, screen_.matching_, letters);
      }
      watch_.tick(Score(m) * length(count - 1) * 8);

      const int16_t* common = wants_common ? slices_.common(query->sequence, band, least) : nullptr;
      if (wants_common && !common) continue;
      const int16_t* distances =
          common ? nullptr : slices_.distances(query->sequence, band, demand_.free_ends());
      candidates_.clear();
      for (int lane = first; lane < stop; ++lane) {
        const bool passes =
            common ? common[lane] >= fewest_matches_[lane] : distances[lane] <= most_edits_[lane];
        if (passes && meets(*query, reach, ranks[lane])) candidates_.push_back(lane);
      }
      if (common && wants_edits && is_worth_slices(int(candidates_.size())))
        distances = slices_.distances(query->sequence, band, demand_.free_ends());
      for (int lane : candidates_) {
        limits.edits = most_edits_[lane];
        if (!distances) settle(*query, ranks[lane], common[lane], found);
        else if (distances[lane] <= most_edits(limits, query->bar, common ? common[lane] : -1))
          found.push_back({query->place, screen_.order_[ranks[lane]], distances[lane]});
      }
    }
  }

 private:
  Query ranged(const Bar& bar, int64_t group) const {
    const auto& order = screen_.order_;
    auto rank_where = [&](auto is_before) {
      auto holds = [&](int target) {
        const int64_t its = screen_.groups_[target];
        return its != group ? its < group : is_before(screen_.targets_.length(target));
      };
      return int(std::partition_point(order.begin(), order.end(), holds) - order.begin());
    };
    auto fits = [&](int n) { return demand_.limits(bar, n).possible(); };
    const int first = rank_where([&](int n) { return n < bar.m && !fits(n); });
    const int stop = rank_where([&](int n) { return n < bar.m || fits(n); });
    Limits loosest{0, 0, 0, 0, 0};
    if (first < stop) {
      // Each limit only rises or only falls on either side of n = m.
      const int shortest = screen_.lengths_[first], longest = screen_.lengths_[stop - 1];
      for (int n : {shortest, std::clamp(bar.m, shortest, longest), longest}) {
        const Limits limits = demand_.limits(bar, n);
        loosest = {0, std::max(loosest.edits, limits.edits), std::max(loosest.breaks, limits.breaks),
                   std::max(loosest.overhang, limits.overhang), std::max(loosest.slack, limits.slack)};
      }
    }
    return {0, {}, bar, first, stop, group, loosest};
  }

  bool has_common(const Limits& limits) const { return limits.matches > 0 && !demand_.is_distance; }

  int most_edits(const Limits& limits, const Bar& bar, int matches) const {
    return matches < 0 ? limits.edits : std::min(limits.edits, demand_.most_edits(bar.identity, matches));
  }

  bool meets(const Query& query, const Reach& reach, int rank) const {
    const int target = screen_.order_[rank];
    return target >= reach.firsts[query.place] && target < reach.stop &&
           !(reach.labels && reach.labels[query.place] == reach.target_labels[target]);
  }

  void settle(const Query& query, int rank, int matches, std::vector<Survivor>& found) {
    const int distance = verdict(query.sequence, query.bar, screen_.ranked(rank), matches);
    if (distance >= 0) found.push_back({query.place, screen_.order_[rank], distance});
  }

  template <class Keep>
  void keep_candidates(Keep keep) {
    size_t kept = 0;
    for (int rank : candidates_) keep(rank) ? candidates_[kept++] = rank : counts_[rank] = 0;
    candidates_.resize(kept);
  }

  const Screen& screen_;
  const Demand demand_;
  Watch watch_;
  Query lately_[64] = {};  // by length; short sequences would spend most of their time on their ranks
  OneQuery one_;
  Sequence loaded_{nullptr, -1};
  Slices slices_;
  int fewest_matches_[Slices::kLanes], most_edits_[Slices::kLanes];
  std::vector<int> counts_, candidates_;  // a count is 0 for all but the candidates
};

Screen::Screen(Demand demand, Matching matching, std::vector<Score> gains, Sequences targets, int count,
               const int64_t* groups)
    : demand(demand),
      matching_(std::move(matching)),
      gains_(std::move(gains)),
      targets_(targets),
      count_(count),
      groups_(groups) {
  auto is_plain = [&](int a) {
    const auto& partners = matching_.of_query[a];
    return a < demand.usual_letters ||
           std::all_of(partners.begin(), partners.end(), [&](int b) { return b == a; });
  };
  for (plain_letters_ = 0; plain_letters_ < matching_.letters() && is_plain(plain_letters_);)
    ++plain_letters_;
  order_.resize(count_), lengths_.resize(count_);
  std::iota(order_.begin(), order_.end(), 0);
  sort_stably(order_, [&](int target) { return targets_.length(target); });
  sort_stably(order_, [&](int target) { return groups_[target] + 1; });
  for (int rank = 0; rank < count_; ++rank) lengths_[rank] = targets_.length(order_[rank]);
}

void Screen::build_index(KeyMaker maker, bool for_itself, const std::function<bool()>& should_stop) {
  index_.reset(), repeated_.reset(), wild_.clear();
  bool is_wild[256] = {}, any = false;
  for (int a = 0; a < plain_letters_; ++a) {
    for (int b : matching_.of_query[a]) any |= is_wild[b] |= a != b;
  }
  size_t keys = 0;
  for (int rank = 0; rank < count_; ++rank) {
    const auto [codes, n] = ranked(rank);
    if (any && std::any_of(codes, codes + n, [&](Code code) { return is_wild[code]; })) wild_.push_back(rank);
    keys += maker.count(n);
  }
  if (keys >> 32) return;
  run_threads(1, should_stop, [&](int, Watch watch) {
    auto every = [&](int rank, Keys& found) { maker.of_target(ranked(rank), found); };
    if (!for_itself) return void(index_.emplace(maker, count_, keys, every, watch));
    repeated_.emplace(count_, keys, every, watch), ranks_.resize(count_);
    for (int rank = 0; rank < count_; ++rank) ranks_[order_[rank]] = rank;
    index_.emplace(
        maker, count_, repeated_->size(), [&](int rank, Keys& found) { repeated_->of(rank, found); }, watch);
  });
}

Bar Screen::bar_of(const Asked& asked, int64_t k) const {
  const auto [codes, m] = sequence_of(asked, k);
  Bar bar{m, asked.identities[k], -kNoScore, 0};
  if (asked.floors[k] == kNoScore) return bar;
  bar.spare = -std::max(asked.floors[k], kNoScore / 2);
  for (int i = 0; i < m; ++i) bar.spare += gains_[codes[i]], bar.rare += codes[i] >= demand.usual_letters;
  if (demand.is_distance) bar.rare = 0;
  return bar;
}

Screened Screen::block(const Asked& asked, const Reach& reach, bool may_scan, size_t most,
                       bool* served) const {
  std::vector<Query> queries(asked.count);
  std::vector<std::vector<Survivor>> found(asked.threads);
  std::atomic<size_t> total{0};
  // Says whether to go on.
  auto counted = [&](int thread, size_t before) { return (total += found[thread].size() - before) <= most; };

  const bool has_index =
      index_ &&
      (!repeated_ || (asked.queries.codes == targets_.codes && asked.queries.offsets == targets_.offsets));
  const size_t turns = (asked.count + kQueriesPerTurn - 1) / kQueriesPerTurn;
  in_turns(asked, turns, [&](int thread, Watch watch, auto next) {
    Screener screener(*this, watch);
    Lookup lookups[kQueriesPerTurn];
    // A turn's queries take each step together, so that their misses of the cache overlap.
    for (size_t turn; next(turn);) {
      const int first = int(turn) * kQueriesPerTurn,
                stop = int(std::min<int64_t>(first + kQueriesPerTurn, asked.count));
      for (int k = first; k < stop; ++k) {
        const Query& query = queries[k] = screener.query_of(asked, k, reach.groups[k]);
        served[k] = has_index && query.first < query.stop &&
                    screener.has_keys(query, asked.indices[k], lookups[k - first]);
      }
      for (int k = first; k < stop; ++k) {
        Lookup& lookup = lookups[k - first];
        if (served[k]) index_->look_up(lookup.keys, queries[k].first, queries[k].stop, lookup.lists);
      }
      for (int k = first; k < stop; ++k) {
        const size_t before = found[thread].size();
        served[k] = served[k] ? screener.look_up(queries[k], lookups[k - first], reach, found[thread])
                              : queries[k].first >= queries[k].stop;
        if (!counted(thread, before)) return;
      }
    }
  });
  if (total > most) return {{}, false};

  queries.erase(std::remove_if(queries.begin(), queries.end(),
                               [&](const Query& each) { return !may_scan || served[each.place]; }),
                queries.end());
  std::sort(queries.begin(), queries.end(), [](const Query& a, const Query& b) { return a.first < b.first; });
  // The targets that any of these meets, in runs that fill the slices.
  std::vector<int> ranks;
  std::vector<size_t> runs;
  int64_t first_target = reach.stop;
  int letters = 0, rank = 0;
  for (const Query& query : queries) first_target = std::min(first_target, reach.firsts[query.place]);
  for (const Query& query : queries) {
    for (int i = 0; i < query.bar.m; ++i) letters = std::max(letters, query.sequence.codes[i] + 1);
    for (rank = std::max(rank, query.first); rank < query.stop; ++rank) {
      if (order_[rank] < first_target || order_[rank] >= reach.stop) continue;
      const int first = runs.empty() ? 0 : ranks[runs.back()];
      if (runs.empty() || ranks.size() - runs.back() == Slices::kLanes ||
          groups_[order_[first]] != groups_[order_[rank]] ||
          lengths_[rank] > 2 * lengths_[first] + 4 * kColumns)
        runs.push_back(ranks.size());
      ranks.push_back(rank);
    }
  }
  const size_t run_count = runs.size(), shares = std::clamp<size_t>(4 * (asked.threads - 1) / (run_count + 1),
                                                                    1, queries.size() / 32 + 1);
  runs.push_back(ranks.size());
  in_turns(asked, run_count * shares, [&](int thread, Watch watch, auto next) {
    Screener screener(*this, watch);
    for (size_t turn, before = found[thread].size(); next(turn); before = found[thread].size()) {
      const size_t run = run_count - 1 - turn / shares;  // the longest first
      const size_t from = queries.size() * (turn % shares) / shares,
                   to = queries.size() * (turn % shares + 1) / shares;
      screener.scan(&ranks[runs[run]], int(runs[run + 1] - runs[run]), queries.data() + from, to - from,
                    letters, reach, found[thread]);
      if (!counted(thread, before)) return;
    }
  });
  if (total > most) return {{}, false};

  std::vector<size_t> ends(asked.count + 1);
  for (const auto& some : found) {
    for (const Survivor& each : some) ++ends[each.query + 1];
  }
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  Screened screened{std::vector<Survivor>(total)};
  Survivor* const sorted = screened.survivors.data();
  for (const auto& some : found) {
    for (const Survivor& each : some) sorted[ends[each.query]++] = each;
  }
  for (int64_t k = 0; k < asked.count; ++k)
    std::sort(sorted + (k ? ends[k - 1] : 0), sorted + ends[k],
              [](auto a, auto b) { return a.target < b.target; });
  return screened;
}

void Screen::pairs(const Asked& asked, const int64_t* targets, int* verdicts) const {
  in_turns(asked, (asked.count + kQueriesPerTurn - 1) / kQueriesPerTurn, [&](int, Watch watch, auto next) {
    Screener screener(*this, watch);
    for (size_t turn; next(turn);) {
      for (int64_t k = turn * kQueriesPerTurn; k < asked.count && k < int64_t(turn + 1) * kQueriesPerTurn;
           ++k)
        verdicts[k] = screener.verdict(sequence_of(asked, k), bar_of(asked, k),
                                       {targets_.at(targets[k]), targets_.length(targets[k])});
    }
  });
}

}  // namespace gpualign
