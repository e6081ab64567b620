// Cuts a task into bundles of similar pairs, runs them on threads, and gathers the CIGARs.
#include <numeric>

#include "chooser.h"

namespace gpualign {
namespace {

// With this many pairs, the lanes' last and partly idle strips hardly count.
constexpr size_t kLargestBundle = 2048;
// With fewer than four pairs for each lane, too many lanes stand idle at the end.
constexpr size_t kSmallestBundle = 4 * Vec<int16_t>::kLanes;
// With this many bundles each, threads end within about an eighth of each other.
constexpr int kBundlesPerThread = 8;

// Queries share a sweep of upper bounds while their borders, at 64 bytes a row under AVX2, stay well within
// the second-level cache.
constexpr int kRowsInGrid = (128 << 10) / (2 * kVectorBytes), kMostInGrid = 32;

// Aligns bundle k. The grid is scratch for its pairs.
using Bundles = std::function<void(size_t k, Worker& worker, PairGrid& grid)>;

Cigars in_row_order(const Task& task, int64_t rows, const std::vector<ThreadOutput>& outputs) {
  std::vector<size_t> starts(rows + 1, 0);
  for (int64_t row = 0; row < rows; ++row) starts[row + 1] = starts[row] + task.paths[row].cigar_size;
  Cigars cigars(starts[rows]);
  for (const ThreadOutput& output : outputs) {
    const char* text = output.text.data();
    for (int64_t row : output.rows) {
      std::copy_n(text, task.paths[row].cigar_size, cigars.data() + starts[row]);
      text += task.paths[row].cigar_size;
    }
  }
  return cigars;
}

// Sorts pairs into runs of about one query length, since all lanes go as far as their longest query.
// A profile's pairs make runs of their own, since lanes can take only one profile.
class Runs {
 public:
  Runs(const Task& task, const Scoring& scoring, std::vector<Pair> pairs) : pairs_(std::move(pairs)) {
    auto is_apart = [&](const Pair& a, const Pair& b) { return task.rules.profiles && a.query != b.query; };
    auto is_larger = [&](const Pair& a, const Pair& b) {
      return is_apart(a, b) ? a.query < b.query : a.m != b.m ? a.m > b.m : a.n > b.n;
    };
    if (!std::is_sorted(pairs_.begin(), pairs_.end(), is_larger))
      std::sort(pairs_.begin(), pairs_.end(), is_larger);
    double cells = 0;
    for (const Pair& pair : pairs_) total_ += pair.cells();
    const double share = task.threads > 1 ? total_ / (task.threads * kBundlesPerThread) : total_;
    // Long pairs share a bundle only where lanes can take them, and every thread still gets one.
    auto long_pairs = [&](const Pair& pair) -> size_t {
      if (!task.model && suits_bit_vectors(scoring)) return kBitVectorLanes;
      const bool fits = !task.model && std::max(pair.m, pair.n) <= longest_in_bands(task.rules);
      return fits && pairs_.size() >= size_t(task.threads) * Vec<int16_t>::kLanes ? Vec<int16_t>::kLanes : 1;
    };

    for (size_t k = 0; k < pairs_.size(); cells += pairs_[k++].cells()) {
      if (k > 0) {
        const Pair& first = pairs_[starts_.back()];
        const size_t size = k - starts_.back();
        bool enough = size >= (!task.model                   ? kSmallestBundle
                               : task.model[0] == kAutomaton ? Vec<int16_t>::kLanes
                                                             : 1) &&
                      (cells > share || pairs_[k].m < first.m - first.m / 16);
        bool apart = is_apart(first, pairs_[k]) || pairs_[k].m < first.m / 2 ||
                     (goes_alone(first) && size >= long_pairs(first));
        if (!enough && !apart && size < kLargestBundle) continue;
      }
      starts_.push_back(k);
      cells = 0;
    }
    starts_.push_back(pairs_.size());
  }

  size_t size() const { return starts_.size() - 1; }
  void align(size_t k, Worker& worker, std::vector<Pair>& scratch) const {
    scratch.assign(pairs_.begin() + starts_[k], pairs_.begin() + starts_[k + 1]);
    // A pair that is a large share of the work gets that share of the threads.
    worker.threads = std::max(int(worker.task.threads * (scratch.front().cells() / (total_ + 1)) + 0.5), 1);
    KernelChooser(worker, worker.task.rules.profiles).align(scratch);
    worker.threads = 1;
  }

 private:
  std::vector<Pair> pairs_;
  std::vector<size_t> starts_;
  double total_ = 0;
};

void run_into(std::vector<ThreadOutput>& outputs, const Task& task, const Scoring& scoring, bool may_postpone,
              size_t count, const Bundles& bundles) {
  const int threads = int(std::clamp<size_t>(count, 1, task.threads));
  outputs.resize(std::max<size_t>(outputs.size(), threads));
  std::atomic<size_t> next{0};
  run_threads(threads, task.should_stop, [&](int thread, StopCheck stop_check) {
    Worker worker{task, scoring, task.memory / threads, stop_check, outputs[thread]};
    worker.may_postpone = may_postpone;
    PairGrid grid;
    for (size_t k; (k = next++) < count;) grid.pairs.clear(), bundles(k, worker, grid);
  });
}

Cigars run(const Task& task, const Scoring& scoring, int64_t rows, size_t count, const Bundles& bundles) {
  std::vector<ThreadOutput> outputs;
  run_into(outputs, task, scoring, true, count, bundles);
  std::vector<Pair> postponed;
  for (const ThreadOutput& output : outputs)
    postponed.insert(postponed.end(), output.postponed.begin(), output.postponed.end());
  if (!postponed.empty()) {
    const Runs runs(task, scoring, std::move(postponed));
    run_into(outputs, task, scoring, false, runs.size(),
             [&](size_t k, Worker& worker, PairGrid& grid) { runs.align(k, worker, grid.pairs); });
  }
  return task.paths ? in_row_order(task, rows, outputs) : Cigars{};
}

// Aligns a grid, each of whose queries is shared by its pairs.
void align_grid(Worker& worker, PairGrid& grid) {
  if (grid.pairs.empty() || (suits_upper_bounds(worker.task) && rule_out_by_upper_bounds(worker, grid)))
    return;
  if (grid.queries == 1) return KernelChooser(worker, true).align(grid.pairs);
  std::vector<Pair> pairs;
  for (int q = 0; q < grid.queries; ++q, pairs.clear()) {
    for (size_t k = q; k < grid.pairs.size(); k += grid.queries) {
      if (grid.pairs[k].row != PairGrid::kNoRow) pairs.push_back(grid.pairs[k]);
    }
    KernelChooser(worker, true).align(pairs);
  }
}

// With fewer targets than this, one query leaves lanes idle for longer than its shared look-ups
// save. Comparing letters costs little more than a look-up, and gathering much more.
int64_t fewest_to_share(const Task& task, const Scoring& scoring) {
  if (task.model || task.rules.pieces() > 1) return INT64_MAX;
  if (task.strategy != Strategy::kAuto) return 1;
  bool compares = scoring.plain_letters >= 4 && (task.paths || !task.rules.local);
  return compares ? kSmallestBundle : Vec<int16_t>::kLanes;
}

}  // namespace

Cigars align(const Task& task, const PairList& list) {
  if (task.model && task.model[0] == kLikeness) return find_likeness(task, list);
  const Scoring scoring(task);
  auto pair_of = [&](int64_t row) { return task.pair_at(list.queries[row], list.targets[row], row); };
  // A screen leaves runs of rows that have one query.
  std::vector<Pair> loose;
  loose.reserve(list.size);
  std::vector<std::pair<int64_t, int64_t>> sharing;
  const int64_t fewest = std::max<int64_t>(fewest_to_share(task, scoring), kSmallestBundle);
  for (int64_t first = 0, stop = 0; first < list.size; first = stop) {
    while (stop < list.size && list.queries[stop] == list.queries[first] &&
           size_t(stop - first) < kLargestBundle)
      ++stop;
    if (stop - first >= fewest && pair_of(first).m < kShortestAlone) sharing.emplace_back(first, stop);
    else
      for (int64_t row = first; row < stop; ++row) loose.push_back(pair_of(row));
  }
  const Runs runs(task, scoring, std::move(loose));
  return run(task, scoring, list.size, runs.size() + sharing.size(),
             [&](size_t k, Worker& worker, PairGrid& grid) {
               if (k < runs.size()) return runs.align(k, worker, grid.pairs);
               for (auto [row, stop] = sharing[k - runs.size()]; row < stop; ++row)
                 grid.pairs.push_back(pair_of(row));
               KernelChooser::sort_by_target(grid.pairs);
               align_grid(worker, grid);
             });
}

Cigars align(const Task& task, const Block& block) {
  if (task.model && task.model[0] == kOccurrences) return find_occurrences(task, block, int(task.model[1]));
  const Scoring scoring(task);
  if (align_in_slices(task, scoring, block)) return {};
  auto width = [&](int64_t k) { return block.starts[k + 1] - block.starts[k]; };
  auto pair_of = [&](int64_t k, int64_t target) {
    return task.pair_at(block.first_query + k, target, block.starts[k + 1] - (block.target_stop - target));
  };

  std::vector<int64_t> sharing;
  std::vector<Pair> loose;
  int64_t widest = 0;
  for (int64_t k = 0; k < block.query_count; ++k) {
    if (width(k) >= fewest_to_share(task, scoring) &&
        task.queries.length(block.first_query + k) < kShortestAlone) {
      sharing.push_back(k);
      widest = std::max(widest, width(k));
    } else {
      for (int64_t t = block.target_stop - width(k); t < block.target_stop; ++t)
        loose.push_back(pair_of(k, t));
    }
  }
  const Runs runs(task, scoring, std::move(loose));

  std::vector<int64_t> targets(widest);
  std::iota(targets.begin(), targets.end(), block.target_stop - widest);
  std::sort(targets.begin(), targets.end(),
            [&](int64_t a, int64_t b) { return task.targets.length(a) > task.targets.length(b); });
  // The queries of a grid are consecutive among those that share, and so its first is the widest.
  std::vector<size_t> grids;
  const size_t most = std::clamp<size_t>(suits_upper_bounds(task) && !task.rules.profiles
                                             ? sharing.size() / (task.threads * kBundlesPerThread)
                                             : 1,
                                         1, kMostInGrid);
  for (size_t k = 0, rows = 0; k < sharing.size(); ++k) {
    const int m = task.queries.length(block.first_query + sharing[k]);
    if (grids.empty() || k - grids.back() == most || rows + m > kRowsInGrid) grids.push_back(k), rows = 0;
    rows += m;
  }
  const size_t grid_count = grids.size();
  grids.push_back(sharing.size());
  // The largest grids go first, so that the threads end together even if the grids are few.
  std::vector<double> cells(grid_count);
  for (size_t k = 0; k < grid_count; ++k) {
    for (size_t q = grids[k]; q < grids[k + 1]; ++q)
      cells[k] += 1.0 * width(sharing[q]) * task.queries.length(block.first_query + sharing[q]);
  }
  std::vector<size_t> largest_first(grid_count);
  std::iota(largest_first.begin(), largest_first.end(), 0);
  std::sort(largest_first.begin(), largest_first.end(),
            [&](size_t a, size_t b) { return cells[a] > cells[b]; });
  // With few queries, smaller slices keep all threads busy. The slices of long targets take the longest.
  size_t slices = (widest + kLargestBundle - 1) / kLargestBundle;
  if (grid_count && task.threads > 1)
    slices = std::max(
        slices, std::min<size_t>(task.threads * kBundlesPerThread / grid_count, widest / kSmallestBundle));

  auto bundle = [&](size_t number, Worker& worker, PairGrid& grid) {
    if (number < runs.size()) return runs.align(number, worker, grid.pairs);
    const size_t which = largest_first[(number - runs.size()) / slices],
                 slice = (number - runs.size()) % slices;
    const int64_t *const first = &sharing[grids[which]], *const stop =
                                                             first + (grids[which + 1] - grids[which]);
    grid.queries = int(stop - first);
    for (size_t t = widest * slice / slices; t < widest * (slice + 1) / slices; ++t) {
      for (const int64_t* k = first; k < stop && targets[t] >= block.target_stop - width(*first); ++k) {
        grid.pairs.push_back(pair_of(*k, targets[t]));
        if (targets[t] < block.target_stop - width(*k)) grid.pairs.back().row = PairGrid::kNoRow;
      }
    }
    align_grid(worker, grid);
  };
  return run(task, scoring, block.starts[block.query_count], runs.size() + grid_count * slices, bundle);
}

}  // namespace gpualign
