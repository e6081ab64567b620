// The edit distances of a block: each run of targets goes into slices once, and meets every query.
#include <numeric>

#include "../kernels.h"
#include "slices.h"

namespace gpualign {
namespace {

// In a triangle, queries share a run of targets while at most one in so many is not theirs. That wastes about
// as much as loading the run again would cost.
constexpr int kSharedWaste = 12;

struct Turn {
  int64_t first_query, query_stop;
  size_t first_target, target_stop;  // places in the lists of targets
};

bool counts_edits(const Scoring& scoring) {
  const Rules& rules = scoring.rules;
  return std::all_of(scoring.matrix, scoring.matrix + scoring.letters * scoring.letters,
                     [](int score) { return score == 0 || score == -1; }) &&
         rules.gap_open == 1 && rules.gap_extend == 1 && !rules.free_query_end && rules.band < 0;
}

// Finds distances from corner to corner in a band that is guessed from the last query's.
//
// A path of d edits over m by n letters strays at most (d - (n - m)) / 2 below the main diagonal, and
// (d + (n - m)) / 2 above it. So a distance is exact if the band holds every path that has fewer edits. Where
// it does not, a second sweep in that band is.
class GuessedBand {
 public:
  // Distances past the `limit` need not be exact.
  GuessedBand(const Sequence* targets, int count, int limit) : count_(count), limit_(limit) {
    for (int lane = 0; lane < count; ++lane) lengths_[lane] = int16_t(targets[lane].length);
  }

  const int16_t* distances(BitSlices& slices, Sequence query) {
    const int m = query.length, most = std::min(guess_, limit_);
    const Band band{std::max(most + m - lengths_[0], 0) / 2,
                    std::max(most + lengths_[count_ - 1] - m, 0) / 2};
    const int16_t* found = slices.distances(query, band, {});
    int below = 0, above = 0, highest = 0;
    for (int lane = 0; lane < count_; ++lane) {
      const int fewer = std::min(found[lane] - 1, limit_), ahead = lengths_[lane] - m;
      below = std::max(below, fewer - ahead), above = std::max(above, fewer + ahead),
      highest = std::max(highest, fewer);
    }
    // A second sweep costs far more than a margin does, so the guess falls only slowly.
    guess_ = std::max(highest + highest / 16 + 2, guess_ - guess_ / 32);
    if (below / 2 <= band.below && above / 2 <= band.above) return found;
    return slices.distances(query, {below / 2, above / 2}, {});
  }

 private:
  const int count_, limit_;
  int guess_ = 0;
  int16_t lengths_[BitSlices::kLanes];
};

}  // namespace

bool align_in_slices(const Task& task, const Scoring& scoring, const Block& block) {
  const bool forced = task.strategy == Strategy::kBitSlices;
  if (task.paths || task.model || !counts_edits(scoring) || !(forced || task.strategy == Strategy::kAuto))
    return false;
  auto width = [&](int64_t k) { return block.starts[k + 1] - block.starts[k]; };
  auto query = [&](int64_t k) {
    return Sequence{task.queries.at(block.first_query + k), task.queries.length(block.first_query + k)};
  };
  auto length = [&](int64_t target) { return task.targets.length(target); };

  std::vector<int64_t> sorted(block.query_count ? width(0) : 0), targets;
  std::iota(sorted.begin(), sorted.end(), block.target_stop - sorted.size());
  std::sort(sorted.begin(), sorted.end(), [&](int64_t a, int64_t b) { return length(a) < length(b); });
  int letters = 0, longest = sorted.empty() ? 0 : length(sorted.back());
  for (int64_t k = 0; k < block.query_count; ++k) {
    letters = std::max(letters, highest_code(query(k).codes, query(k).length) + 1);
    longest = std::max(longest, query(k).length);
  }
  if (longest > BitSlices::kLongest) return false;

  std::vector<Turn> turns;
  double used = 0, swept = 0;
  for (int64_t first = 0, stop; first < block.query_count; first = stop) {
    const int64_t waste = std::max<int64_t>(width(first) / kSharedWaste, BitSlices::kLanes / 4);
    const int64_t most = std::max<int64_t>(block.query_count / task.threads, 64);
    for (stop = first;
         stop < block.query_count && stop - first < most && width(first) - width(stop) <= waste;)
      ++stop;
    const size_t begin = targets.size();
    std::copy_if(sorted.begin(), sorted.end(), std::back_inserter(targets),
                 [&](int64_t target) { return target >= block.target_stop - width(first); });
    for (size_t end = targets.size(); end > begin;) {
      const size_t start = end - std::min<size_t>(BitSlices::kLanes, end - begin);
      turns.push_back({first, stop, start, end});
      swept += double(stop - first) * length(targets[end - 1]) * BitSlices::kLanes;
      for (; end > start; --end) used += double(stop - first) * length(targets[end - 1]);
    }
  }
  if (!forced && 5 * used < swept) return false;

  const Matching matching(scoring.letters, [&](int a, int b) { return scoring.at(a, b) == 0; });
  const FreeEnds free{bool(task.rules.free_query_start), bool(task.rules.free_target_start),
                      bool(task.rules.free_target_end)};
  const bool is_banded = !(free.query_start || free.target_start || free.target_end);
  const int limit = int(std::clamp<Score>(-task.cutoff, 0, longest));
  std::atomic<size_t> next{0};
  run_threads(
      int(std::clamp<size_t>(turns.size(), 1, task.threads)), task.should_stop,
      [&](int, StopCheck stop_check) {
        BitSlices slices;
        Sequence run[BitSlices::kLanes];
        for (size_t number; (number = next++) < turns.size();) {
          const Turn turn = turns[number];
          const int64_t* const members = &targets[turn.first_target];
          const int count = int(turn.target_stop - turn.first_target);
          for (int lane = 0; lane < count; ++lane)
            run[lane] = {task.targets.at(members[lane]), length(members[lane])};
          slices.load(run, count, matching, letters);
          GuessedBand band(run, count, limit);
          for (int64_t k = turn.first_query; k < turn.query_stop; ++k) {
            const int16_t* distances = is_banded ? band.distances(slices, query(k))
                                                 : slices.distances(query(k), {longest, longest}, free);
            const int64_t first_target = block.target_stop - width(k), shift = block.starts[k] - first_target;
            for (int lane = 0; lane < count; ++lane) {
              if (members[lane] >= first_target) task.scores[shift + members[lane]] = -distances[lane];
            }
            stop_check.tick(Score(query(k).length + 1) * run[count - 1].length * 8);
          }
        }
      });
  return true;
}

}  // namespace gpualign
