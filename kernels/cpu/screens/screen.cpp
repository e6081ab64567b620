// Sorts a set of targets, indexes them, and shares the queries of each call among threads.
#include <numeric>

#include "screener.h"

namespace gpualign {
namespace {

// A thread takes this many queries at a time, which is about as many cache misses as a core can overlap.
constexpr int kQueriesPerTurn = 16;

// Sorts by radix, on a key that is not negative. The counts of 11 bits fit the first-level cache.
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

// Calls `work(thread, stop_check, next)` on each thread. `next(k)` hands out the numbers below `count`.
template <class Work>
void share_among(int threads, const Queries& queries, size_t count, Work work) {
  std::atomic<size_t> next{0};
  run_threads(int(std::clamp<size_t>(count, 1, threads)), queries.should_stop,
              [&](int thread, StopCheck stop_check) {
                work(thread, stop_check, [&](size_t& k) { return (k = next++) < count; });
              });
}

}  // namespace

Screen::Screen(Requirements requirements, Matching matching, LetterScores letters, Sequences targets,
               std::vector<int64_t> groups, int threads)
    : requirements(requirements),
      matching_(std::move(matching)),
      letters_(std::move(letters)),
      targets_(targets),
      groups_(std::move(groups)),
      count_(int(groups_.size())),
      threads_(threads) {
  auto is_plain = [&](int a) {
    const auto& partners = matching_.of_query[a];
    return a < requirements.usual_letters ||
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
  index_.reset(), repeated_.reset(), ambiguous_.clear();
  bool is_ambiguous[256] = {}, any = false;
  for (int a = 0; a < plain_letters_; ++a) {
    for (int b : matching_.of_query[a]) any |= is_ambiguous[b] |= a != b;
  }
  size_t keys = 0;
  for (int rank = 0; rank < count_; ++rank) {
    const auto [codes, n] = ranked(rank);
    if (any && std::any_of(codes, codes + n, [&](Code code) { return is_ambiguous[code]; }))
      ambiguous_.push_back(rank);
    keys += maker.count(n);
  }
  if (keys >> 32) return;
  is_for_itself_ = for_itself;
  const KeyPasses passes(count_, keys, threads_, should_stop);
  auto every = [&](int rank, Keys& found) { maker.of_target(ranked(rank), found); };
  if (!for_itself) {
    index_.emplace(maker, passes, keys, every);
  } else if (maker.word) {
    // Queries look up only the words that they are cut into, so no other word needs an entry.
    KeyFilter wanted(keys / maker.word, passes.parts > 1);
    passes.run([&](int rank, Keys& found) { maker.of_query(ranked(rank), plain_letters_, found, [](auto) {}); },
               [&](size_t, int, Keys& found) { wanted.add(found); });
    index_.emplace(maker, passes, keys / 2, [&](int rank, Keys& found) { every(rank, found), wanted.keep(found, 1); });
  } else {
    repeated_.emplace(passes, keys, every), ranks_.resize(count_);
    for (int rank = 0; rank < count_; ++rank) ranks_[order_[rank]] = rank;
    index_.emplace(maker, passes, repeated_->size(), [&](int rank, Keys& found) { repeated_->of(rank, found); });
  }
}

Score Screen::best_score(Sequence query) const {
  Score sum = 0;
  for (int i = 0; i < query.length; ++i) sum += letters_.gains[query.codes[i]];
  return sum;
}

Threshold Screen::threshold_of(const Queries& queries, int64_t k) const {
  const auto [codes, m] = queries[k];
  Threshold threshold{m, queries.identities[k], -kNoScore, 0};
  if (queries.floors[k] == kNoScore) return threshold;
  threshold.spare = best_score(queries[k]) - std::max(queries.floors[k], kNoScore / 2);
  for (int i = 0; i < m && !requirements.is_distance; ++i)
    threshold.rare += codes[i] >= requirements.usual_letters;
  return threshold;
}

TargetRange Screen::range_of(const Threshold& threshold, int64_t group) const {
  auto rank_where = [&](auto is_before) {
    auto holds = [&](int target) {
      return groups_[target] != group ? groups_[target] < group : is_before(targets_.length(target));
    };
    return int(std::partition_point(order_.begin(), order_.end(), holds) - order_.begin());
  };
  const int m = threshold.m;
  auto fits = [&](int n) { return requirements.limits(threshold, n).possible(); };
  const int first = rank_where([&](int n) { return n < m && !fits(n); });
  const int stop = rank_where([&](int n) { return n < m || fits(n); });
  PathLimits loosest{kUnlimited, 0, 0, 0, 0};
  if (first >= stop) return {first, stop, loosest};
  // Each limit only rises or only falls on either side of n = m.
  const int shortest = lengths_[first], longest = lengths_[stop - 1];
  for (int n : {shortest, std::clamp(m, shortest, longest), longest}) {
    const PathLimits limits = requirements.limits(threshold, n);
    loosest = {std::min(loosest.matches, limits.matches), std::max(loosest.edits, limits.edits),
               std::max(loosest.breaks, limits.breaks), std::max(loosest.overhang, limits.overhang),
               std::max(loosest.slack, limits.slack)};
  }
  return {first, stop, loosest};
}

std::optional<std::vector<Candidate>> Screen::block(const Queries& queries, const Pairing& pairing,
                                                    bool may_scan, size_t most, bool* settled) const {
  std::vector<Query> prepared(queries.count);
  std::vector<std::vector<Candidate>> found(threads_);
  std::atomic<size_t> total{0};
  // Adds a thread's new candidates to the total, and says whether to go on.
  auto counted = [&](int thread, size_t before) { return (total += found[thread].size() - before) <= most; };

  const bool has_index = index_ && (!is_for_itself_ || (queries.sequences.codes == targets_.codes &&
                                                   queries.sequences.offsets == targets_.offsets));
  const size_t turns = (queries.count + kQueriesPerTurn - 1) / kQueriesPerTurn;
  share_among(threads_, queries, turns, [&](int thread, StopCheck stop_check, auto next) {
    Screener screener(*this, stop_check);
    Lookup lookups[kQueriesPerTurn];
    // A turn's prepared take each step together, so that their misses of the cache overlap.
    for (size_t turn; next(turn);) {
      const int first = int(turn) * kQueriesPerTurn,
                stop = int(std::min<int64_t>(first + kQueriesPerTurn, queries.count));
      for (int k = first; k < stop; ++k) {
        const Query& query = prepared[k] = screener.query_of(queries, k, pairing.groups[k]);
        settled[k] = has_index && query.first < query.stop &&
                     screener.has_keys(query, queries.indices[k], lookups[k - first]);
      }
      for (int k = first; k < stop; ++k) {
        Lookup& lookup = lookups[k - first];
        if (settled[k]) index_->look_up(lookup.keys, prepared[k].first, prepared[k].stop, lookup.lists);
      }
      for (int k = first; k < stop; ++k) {
        const size_t before = found[thread].size();
        settled[k] = settled[k] ? screener.look_up(prepared[k], lookups[k - first], pairing, found[thread])
                                : prepared[k].first >= prepared[k].stop;
        if (!counted(thread, before)) return;
      }
    }
  });
  if (total > most) return std::nullopt;

  prepared.erase(std::remove_if(prepared.begin(), prepared.end(),
                                [&](const Query& each) { return !may_scan || settled[each.position]; }),
                 prepared.end());
  std::sort(prepared.begin(), prepared.end(),
            [](const Query& a, const Query& b) { return a.first < b.first; });
  // The targets of all these queries are cut into runs that fill the bit slices.
  std::vector<int> ranks;
  std::vector<size_t> runs;
  int64_t first_target = pairing.stop;
  int letters = 0, rank = 0;
  for (const Query& query : prepared) first_target = std::min(first_target, pairing.firsts[query.position]);
  for (const Query& query : prepared) {
    for (int i = 0; i < query.threshold.m; ++i) letters = std::max(letters, query.sequence.codes[i] + 1);
    for (rank = std::max(rank, query.first); rank < query.stop; ++rank) {
      if (order_[rank] < first_target || order_[rank] >= pairing.stop) continue;
      const int first = runs.empty() ? 0 : ranks[runs.back()];
      if (runs.empty() || ranks.size() - runs.back() == BitSlices::kLanes ||
          groups_[order_[first]] != groups_[order_[rank]] ||
          lengths_[rank] > 2 * lengths_[first] + 4 * kColumns)
        runs.push_back(ranks.size());
      ranks.push_back(rank);
    }
  }
  const size_t run_count = runs.size(),
               shares = std::clamp<size_t>(4 * (threads_ - 1) / (run_count + 1), 1, prepared.size() / 32 + 1);
  runs.push_back(ranks.size());
  share_among(threads_, queries, run_count * shares, [&](int thread, StopCheck stop_check, auto next) {
    Screener screener(*this, stop_check);
    for (size_t turn, before = found[thread].size(); next(turn); before = found[thread].size()) {
      const size_t run = run_count - 1 - turn / shares;  // The longest targets go first.
      const size_t from = prepared.size() * (turn % shares) / shares,
                   to = prepared.size() * (turn % shares + 1) / shares;
      screener.scan(&ranks[runs[run]], int(runs[run + 1] - runs[run]), prepared.data() + from, to - from,
                    letters, pairing, found[thread]);
      if (!counted(thread, before)) return;
    }
  });
  if (total > most) return std::nullopt;

  std::vector<size_t> ends(queries.count + 1);
  for (const auto& some : found) {
    for (const Candidate& each : some) ++ends[each.query + 1];
  }
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<Candidate> screened(total);
  Candidate* const sorted = screened.data();
  for (const auto& some : found) {
    for (const Candidate& each : some) sorted[ends[each.query]++] = each;
  }
  for (int64_t k = 0; k < queries.count; ++k)
    std::sort(sorted + (k ? ends[k - 1] : 0), sorted + ends[k],
              [](auto a, auto b) { return a.target < b.target; });
  return screened;
}

void Screen::pairs(const Queries& queries, const int64_t* targets, int* verdicts) const {
  share_among(threads_, queries, (queries.count + kQueriesPerTurn - 1) / kQueriesPerTurn,
              [&](int, StopCheck stop_check, auto next) {
                Screener screener(*this, stop_check);
                for (size_t turn; next(turn);) {
                  for (int64_t k = turn * kQueriesPerTurn;
                       k < queries.count && k < int64_t(turn + 1) * kQueriesPerTurn; ++k)
                    verdicts[k] = screener.verdict(queries[k], threshold_of(queries, k),
                                                   {targets_.at(targets[k]), targets_.length(targets[k])});
                }
              });
}

}  // namespace gpualign
