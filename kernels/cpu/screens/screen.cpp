// Sorts a set of targets, indexes them, and finds the range of them that a query's length allows.
#include <numeric>

#include "screen.h"

namespace gpualign {
namespace {

// Sorts by radix, on each key's distance from the lowest. The counts of 11 bits fit the first-level cache.
template <class Key>
void sort_stably(std::vector<int>& items, Key key) {
  constexpr int kBits = 11;
  Score lowest = 0, highest = 0;
  for (int item : items)
    lowest = std::min<Score>(lowest, key(item)), highest = std::max<Score>(highest, key(item));
  std::vector<int> sorted(items.size());
  for (int shift = 0; (highest - lowest) >> shift; shift += kBits, items.swap(sorted)) {
    auto digit = [&](int item) { return (key(item) - lowest) >> shift & ((1 << kBits) - 1); };
    std::vector<int> starts((1 << kBits) + 1);
    for (int item : items) ++starts[digit(item) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (int item : items) sorted[starts[digit(item)]++] = item;
  }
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
  for (int a = 0; a < matching_.letters(); ++a) is_literal_ &= matching_.of_query[a] == std::vector{Code(a)};
  order_.resize(count_), lengths_.resize(count_);
  std::iota(order_.begin(), order_.end(), 0);
  sort_stably(order_, [&](int target) { return targets_.length(target); });
  has_groups_ = std::any_of(groups_.begin(), groups_.end(), [](int64_t group) { return group != 0; });
  if (has_groups_) sort_stably(order_, [&](int target) { return groups_[target]; });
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
    keys += maker.count(lengths_[rank]);
    if (!any) continue;
    const auto [codes, n] = ranked(rank);
    if (std::any_of(codes, codes + n, [&](Code code) { return is_ambiguous[code]; }))
      ambiguous_.push_back(rank);
  }
  if (keys >> 32) return;
  is_for_itself_ = for_itself;
  const KeyPasses passes(count_, keys, threads_, should_stop);
  auto every = [&](int rank, Keys& found) {
    maker.of_target(maker.word ? ranked(rank) : target(rank), found);
  };
  if (!for_itself) {
    index_.emplace(maker, passes, keys, every);
  } else if (maker.word) {
    // Queries look up only the words that they are cut into, so no other word needs an entry.
    KeyFilter wanted(keys / maker.word, passes.parts > 1);
    passes.run(
        [&](int rank, Keys& found) { maker.of_query(ranked(rank), plain_letters_, found, [](auto) {}); },
        [&](size_t, int, Keys& found) { wanted.add(found); });
    index_.emplace(maker, passes, keys / 2, every, &wanted);
  } else {
    repeated_.emplace(passes, keys, every);
    index_.emplace(maker, passes, repeated_->size(),
                   [&](int rank, Keys& found) { repeated_->of(rank, found); });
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
  threshold.spare =
      (requirements.highest ? best_score(queries[k]) : 0) - std::max(queries.floors[k], kNoScore / 2);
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

}  // namespace gpualign
