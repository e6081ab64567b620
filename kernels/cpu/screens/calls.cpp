// Shares the queries of each call of a screen among threads.
#include <numeric>

#include "screener.h"

namespace gpualign {
namespace {

// A thread takes this many queries at a time, which is about as many cache misses as a core can overlap.
constexpr int kQueriesPerTurn = 16;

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

// One call of `Screen::block`: look-ups first, and then scans for the queries that those do not settle.
class BlockScreening {
 public:
  BlockScreening(const Screen& screen, const Queries& queries, const Pairing& pairing, size_t most)
      : screen_(screen), queries_(queries), pairing_(pairing), most_(most), found_(screen.threads_) {}

  bool has_too_many() const { return total_ > most_; }

  // Returns the queries that are not settled.
  std::vector<Query> look_up(bool* settled) {
    const Sequences own = queries_.sequences, targets = screen_.targets_;
    const bool is_itself = own.codes == targets.codes && own.offsets == targets.offsets;
    const Index* const index =
        screen_.index_ && (is_itself || !screen_.is_for_itself_) ? &*screen_.index_ : nullptr;
    std::vector<std::vector<Query>> rest(screen_.threads_);
    const size_t turns = (queries_.count + kQueriesPerTurn - 1) / kQueriesPerTurn;
    share_among(screen_.threads_, queries_, turns, [&](int thread, StopCheck stop_check, auto next) {
      Screener screener(screen_, stop_check);
      Lookup lookups[kQueriesPerTurn];
      for (size_t turn, before = 0; next(turn);) {
        const int first = int(turn) * kQueriesPerTurn;
        const int count = int(std::min<int64_t>(kQueriesPerTurn, queries_.count - first));
        take_turn(screener, index, first, count, lookups, found_[thread]);
        for (int k = 0; k < count; ++k) {
          const Query& query = lookups[k].query;
          if (!(settled[first + k] = lookups[k].is_served || query.first >= query.stop))
            rest[thread].push_back(query);
        }
        if (!counted(thread, before)) return;
      }
    });
    for (size_t k = 1; k < rest.size(); ++k) rest[0].insert(rest[0].end(), rest[k].begin(), rest[k].end());
    return std::move(rest[0]);
  }

  void scan(std::vector<Query> some) {
    std::sort(some.begin(), some.end(), [](const Query& a, const Query& b) { return a.first < b.first; });
    int letters = 0;
    for (const Query& query : some)
      letters = std::max(letters, highest_code(query.sequence.codes, query.sequence.length) + 1);
    std::vector<int> ranks;
    const std::vector<size_t> runs = runs_of_targets(some, ranks);
    const size_t run_count = runs.size() - 1,
                 shares = std::clamp<size_t>(4 * (screen_.threads_ - 1) / (run_count + 1), 1,
                                             some.size() / 32 + 1);
    share_among(screen_.threads_, queries_, run_count * shares,
                [&](int thread, StopCheck stop_check, auto next) {
                  Screener screener(screen_, stop_check);
                  for (size_t turn, before = found_[thread].size(); next(turn);) {
                    const size_t run = run_count - 1 - turn / shares;  // The longest targets go first.
                    const size_t from = some.size() * (turn % shares) / shares,
                                 to = some.size() * (turn % shares + 1) / shares;
                    screener.scan(&ranks[runs[run]], int(runs[run + 1] - runs[run]), some.data() + from,
                                  to - from, letters, pairing_, found_[thread]);
                    if (!counted(thread, before)) return;
                  }
                });
  }

  std::vector<Candidate> in_order() const {
    std::vector<size_t> ends(queries_.count + 1);
    for (const auto& some : found_) {
      for (const Candidate& each : some) ++ends[each.query + 1];
    }
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    std::vector<Candidate> sorted(ends.back());
    for (const auto& some : found_) {
      for (const Candidate& each : some) sorted[ends[each.query]++] = each;
    }
    auto is_before = [](Candidate a, Candidate b) {
      return a.query != b.query ? a.query < b.query : a.target < b.target;
    };
    if (std::is_sorted(sorted.begin(), sorted.end(), is_before)) return sorted;
    for (int64_t k = 0; k < queries_.count; ++k)
      std::sort(sorted.begin() + (k ? ends[k - 1] : 0), sorted.begin() + ends[k], is_before);
    return sorted;
  }

 private:
  // Adds a thread's new candidates to the total, and says whether to go on.
  bool counted(int thread, size_t& before) {
    const size_t more = found_[thread].size() - before;
    before += more;
    return (total_ += more) <= most_;
  }

  // A turn's queries take each step together, so that their misses of the cache overlap.
  void take_turn(Screener& screener, const Index* index, int first, int count, Lookup* lookups,
                 std::vector<Candidate>& found) const {
    auto each_served = [&](auto step) {
      for (Lookup* lookup = lookups; lookup < lookups + count; ++lookup) {
        if (lookup->is_served) step(*lookup);
      }
    };
    for (int k = 0; k < count; ++k) {
      const Query& query = lookups[k].query =
          screener.query_of(queries_, first + k, pairing_.groups[first + k]);
      lookups[k].is_served = index && query.first < query.stop &&
                             screener.has_keys(query, queries_.indices[first + k], lookups[k]);
    }
    if (index && index->maker.word) {
      each_served(
          [&](Lookup& each) { index->look_up(each.keys, each.query.first, each.query.stop, each.lists); });
      each_served(
          [&](Lookup& each) { each.is_served = screener.look_up(each.query, each, pairing_, found); });
      return;
    }
    each_served([&](Lookup& each) {
      index->look_up(each.keys, int(pairing_.firsts[each.query.position]), int(pairing_.stop), each.lists);
    });
    each_served([&](Lookup& each) { each.is_served = screener.list_neighbours(each.query, each, pairing_); });
    each_served([&](Lookup& each) { screener.prepare_neighbours(each); });
    each_served([&](Lookup& each) { screener.check_neighbours(each.query, each, found); });
  }

  // Lists the targets of these queries, and returns where to cut that list into runs that fill the bit
  // slices.
  std::vector<size_t> runs_of_targets(const std::vector<Query>& some, std::vector<int>& ranks) const {
    const auto &order = screen_.order_, &lengths = screen_.lengths_;
    std::vector<size_t> runs;
    int64_t first_target = pairing_.stop;
    for (const Query& query : some) first_target = std::min(first_target, pairing_.firsts[query.position]);
    int rank = 0;
    for (const Query& query : some) {
      for (rank = std::max(rank, query.first); rank < query.stop; ++rank) {
        if (order[rank] < first_target || order[rank] >= pairing_.stop) continue;
        const int first = runs.empty() ? 0 : ranks[runs.back()];
        if (runs.empty() || ranks.size() - runs.back() == BitSlices::kLanes ||
            (screen_.has_groups_ && screen_.groups_[order[first]] != screen_.groups_[order[rank]]) ||
            lengths[rank] > 2 * lengths[first] + 4 * kColumns)
          runs.push_back(ranks.size());
        ranks.push_back(rank);
      }
    }
    runs.push_back(ranks.size());
    return runs;
  }

  const Screen& screen_;
  const Queries& queries_;
  const Pairing& pairing_;
  const size_t most_;
  std::vector<std::vector<Candidate>> found_;  // by each thread
  std::atomic<size_t> total_{0};
};

std::optional<std::vector<Candidate>> Screen::block(const Queries& queries, const Pairing& pairing,
                                                    bool may_scan, size_t most, bool* settled) const {
  BlockScreening screening(*this, queries, pairing, most);
  std::vector<Query> rest = screening.look_up(settled);
  if (may_scan && !rest.empty() && !screening.has_too_many()) screening.scan(std::move(rest));
  return screening.has_too_many() ? std::nullopt : std::optional(screening.in_order());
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
