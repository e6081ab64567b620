// Every place in some texts where a whole pattern ends within an edit distance.
//
// The texts are cut into overlapping segments, which go into slices and meet every pattern. Where a
// pattern ends within the limit, so does each of its suffixes. So the slices take just a suffix that
// chance seldom matches, and Myers' bit vectors look at the whole pattern around its ends.
#include <optional>

#include "../kernels.h"
#include "myers.h"
#include "slices.h"

namespace gpualign {
namespace {

// The bit slices of segments this long stay in the second-level cache.
constexpr int kUsualSegment = 768;
// With a longer suffix, the overlaps of the segments would no longer fit that cache.
constexpr int kLongestSuffix = 1000;
// Bit slices do this many rows in the time that one pair takes for one word.
constexpr int kRowsPerWord = 3;

struct Occurrence {
  int64_t row, end;

  bool operator<(const Occurrence& other) const {
    return std::pair(row, end) < std::pair(other.row, other.end);
  }
};

// A part of a text. It finds the ends in (first, stop], and holds the letters from `start` on.
struct Segment {
  int64_t text;
  int start, first, stop;
};

// Searches for one pattern in one text at a time, with Myers' bit vectors.
class Pattern {
 public:
  Pattern(Sequence pattern, const Matching& matching, int limit) : m_(pattern.length), limit_(limit) {
    masks_.load(pattern, matching);
  }

  // Finds the ends from `first` to `last`. An occurrence is no longer than the pattern and the limit
  // together.
  void scan(const Code* text, int first, int last, int64_t row, std::vector<Occurrence>& found,
            StopCheck& stop_check) {
    const int words = masks_.words;
    plus_.assign(words, ~0ULL), minus_.assign(words, 0);
    if (words) plus_[0] <<= masks_.padding;
    // An occurrence may start anywhere, so the rows of padding match every letter and stay 0.
    const uint64_t padding = (1ULL << masks_.padding) - 1;
    Score distance = m_;
    for (int j = std::max(first - m_ - limit_, 0);; ++j) {
      if (distance <= limit_ && j >= first) found.push_back({row, j});
      if (j == last) break;
      const uint64_t* equal = masks_.of(text[j]);
      uint64_t rises = 0, falls = 0;
      for (int w = 0; w < words; ++w)
        myers_step(w ? equal[w] : equal[0] | padding, plus_[w], minus_[w], rises, falls);
      distance += Score(rises - falls);
      if (j % 4096 == 0) stop_check.tick(4096LL * 64 * words);
    }
  }

 private:
  int m_, limit_;
  MatchMasks masks_;
  std::vector<uint64_t> plus_, minus_;
};

class Search {
 public:
  Search(const Task& task, const Block& block, int limit)
      : task_(task),
        block_(block),
        limit_(limit),
        is_forced_(task.strategy == Strategy::kBitSlices),
        first_text_(block.target_stop - (block.starts[1] - block.starts[0])),
        matching_(int(task.rules.letters),
                  [&](int a, int b) { return task.rules.match(task.matrix, a, b); }) {
    for (int64_t k = 0; k < block.query_count; ++k) {
      const Sequence each = suffix(k);
      overlap_ = std::max(overlap_, each.length ? each.length + limit : 0);
      letters_ = std::max(letters_, highest_code(each.codes, each.length) + 1);
    }
    cut_texts();
  }

  std::vector<Occurrence> run() const {
    // With few runs of segments, threads also share out the patterns.
    const size_t runs = (segments_.size() + BitSlices::kLanes - 1) / BitSlices::kLanes;
    const size_t shares = std::clamp<size_t>(8 * (task_.threads - 1) / (runs + 1), 1, block_.query_count);
    std::vector<std::vector<Occurrence>> found(std::clamp<size_t>(runs * shares, 1, task_.threads));
    std::atomic<size_t> next{0};
    run_threads(int(found.size()), task_.should_stop, [&](int thread, StopCheck stop_check) {
      BitSlices slices;
      for (size_t turn; (turn = next++) < runs * shares;) {
        const size_t first = turn / shares * BitSlices::kLanes, share = turn % shares;
        search(&segments_[first], int(std::min<size_t>(BitSlices::kLanes, segments_.size() - first)),
               block_.query_count * share / shares, block_.query_count * (share + 1) / shares, slices,
               found[thread], stop_check);
      }
    });
    for (size_t k = 1; k < found.size(); ++k)
      found[0].insert(found[0].end(), found[k].begin(), found[k].end());
    std::sort(found[0].begin(), found[0].end());
    return std::move(found[0]);
  }

 private:
  Sequence pattern(int64_t k) const {
    return {task_.queries.at(block_.first_query + k), task_.queries.length(block_.first_query + k)};
  }

  // Returns the suffix to search for, or an empty one if none would serve. In random DNA, about one place in
  // 10^5 is within the limit of a word this long.
  Sequence suffix(int64_t k) const {
    const auto [codes, m] = pattern(k);
    const Score size = std::min<Score>(m, is_forced_ ? limit_ + 3LL : limit_ * 9LL / 4 + 14);
    return size <= limit_ || size > kLongestSuffix ? Sequence{codes, 0}
                                                   : Sequence{codes + m - size, int(size)};
  }

  // Cuts the texts into about as many segments as fill whole runs of bit slices.
  void cut_texts() {
    const Score total = task_.targets.offsets[block_.target_stop] - task_.targets.offsets[first_text_];
    const Score usual = std::max(kUsualSegment, 4 * overlap_),
                lanes = (total / (usual * BitSlices::kLanes) + 1) * BitSlices::kLanes;
    const Score spare =
        std::min(block_.target_stop - first_text_, int64_t(lanes / 8));  // each text rounds up
    const Score size = !overlap_
                           ? kLongestText
                           : std::max<Score>(total / (lanes - spare) + 1, is_forced_ ? 5 : 2 * overlap_);
    for (int64_t text = first_text_; text < block_.target_stop; ++text) {
      const Score n = task_.targets.length(text), count = std::max((n + size - 1) / size, 1LL);
      for (Score k = 0; k < count; ++k)
        segments_.push_back(
            {text, std::max(int(n * k / count) - overlap_, 0), int(n * k / count), int(n * (k + 1) / count)});
    }
    auto shorter = [](const Segment& a, const Segment& b) { return a.stop - a.start < b.stop - b.start; };
    if (!std::is_sorted(segments_.begin(), segments_.end(), shorter))
      std::sort(segments_.begin(), segments_.end(), shorter);
  }

  void search(const Segment* run, int count, int64_t first_pattern, int64_t pattern_stop, BitSlices& slices,
              std::vector<Occurrence>& found, StopCheck& stop_check) const {
    bool is_loaded = false;
    std::pair<int, int> pending[BitSlices::kLanes] =
        {};  // each one's latest ends that are yet to be looked at
    for (int64_t k = first_pattern; k < pattern_stop; ++k) {
      const int m = pattern(k).length;
      const Sequence part = suffix(k);
      const int64_t shift = block_.starts[k] - first_text_;
      std::optional<Pattern> whole;
      auto look_at = [&](const Segment& segment, int first, int last) {
        if (!whole) whole.emplace(pattern(k), matching_, limit_);
        whole->scan(task_.targets.at(segment.text), first, last, shift + segment.text, found, stop_check);
      };
      if (!part.length || (!is_forced_ && Score(count) * (m / 64 + 1) * kRowsPerWord < part.length)) {
        for (const Segment* each = run; each < run + count; ++each) {
          if (part.length) look_at(*each, each->first + 1, each->stop);
          else if (each->first == 0) look_at(*each, 0, task_.targets.length(each->text));
        }
        continue;
      }
      if (!std::exchange(is_loaded, true)) {
        Sequence texts[BitSlices::kLanes];
        for (int lane = 0; lane < count; ++lane)
          texts[lane] = {task_.targets.at(run[lane].text) + run[lane].start,
                         run[lane].stop - run[lane].start};
        slices.load(texts, count, matching_, letters_);
      }
      slices.ends_within(part, limit_, [&](int lane, int column) {
        const int end = run[lane].start + column;
        if (end <= run[lane].first) return;
        if (part.length == m) return found.push_back({shift + run[lane].text, end});
        auto& [first, last] = pending[lane];
        if (last && end - last > m) look_at(run[lane], first, std::exchange(last, 0));
        first = last ? first : end, last = end;
      });
      for (int lane = 0; lane < count && part.length < m; ++lane) {
        if (pending[lane].second)
          look_at(run[lane], pending[lane].first, std::exchange(pending[lane].second, 0));
      }
      stop_check.tick(Score(part.length) * (run[count - 1].stop - run[count - 1].start) * 64);
    }
  }

  static constexpr Score kLongestText = 1 << 30;

  const Task& task_;
  const Block& block_;
  const int limit_;
  const bool is_forced_;
  const int64_t first_text_;
  const Matching matching_;
  int overlap_ = 0, letters_ = 0;
  std::vector<Segment> segments_;  // shortest first
};

}  // namespace

Cigars find_occurrences(const Task& task, const Block& block, int limit) {
  if (!block.query_count) return {};
  const std::vector<Occurrence> found = Search(task, block, limit).run();
  const char* bytes = reinterpret_cast<const char*>(found.data());
  return {bytes, bytes + found.size() * sizeof(Occurrence)};
}

}  // namespace gpualign
