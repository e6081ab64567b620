#include "windows.h"

#include <cmath>
#include <numeric>
#include <optional>

#include "../simd/simd.h"

namespace gpualign {
namespace {

constexpr int kBases = 4, kShortestWord = 4, kLongestWord = 10;
constexpr int kNarrowestBand = 16;

// A path that passes, and that ranges over d diagonals, has `whole + d * rate` whole words, and d is at most
// `drift`.
struct WordBound {
  int word;
  double whole, rate, drift;
};

// With M matches and E edits there are at most E + 1 runs of matches, and each has a word at all but word - 1
// of its places. Identity t gives E <= M (1 - t) / t, and M >= t * span.
WordBound by_identity(const WindowTerms& terms, int64_t span, int m, int word) {
  const double t = terms.identity * (1 - 1e-12);
  return {word, span * (t - (word - 1) * (1 - t)) - (word - 1), 0, m * (1 - t) / t};
}

// Each edit breaks some words and loses some score. No edit breaks more than `worst` words for each point,
// and each letter of a gap breaks fewer than that would allow, which gives the rate.
WordBound by_score(const WindowTerms& terms, Score loss, int m, int word) {
  const double open = double(terms.gap_open), extend = double(terms.gap_extend),
               gain = double(*std::min_element(terms.gains.begin(), terms.gains.begin() + kBases));
  // A mismatch; the first and the further letters of a deletion, and of an insertion; an overhanging letter.
  const double breaks[] = {1.0 * word, word - 1.0, 0, 1.0 * word, 1, 1.0 * terms.local};
  const double losses[] = {double(terms.mismatch_loss), open, extend, open + gain, extend + gain, gain};
  double worst = 0, rate = INFINITY;
  for (int k = 0; k < 6; ++k) worst = breaks[k] ? std::max(worst, breaks[k] / losses[k]) : worst;
  for (int k = 1; k < 5; ++k) rate = std::min(rate, worst * losses[k] - breaks[k]);
  return {word, m - (word - 1) - worst * loss * (1 + 1e-12), rate * (1 - 1e-12), loss / extend};
}

}  // namespace

// One thread's search, for one short sequence at a time.
class WindowSearch {
 public:
  WindowSearch(const WindowIndex& index, const WindowTerms& terms, StopCheck stop_check)
      : index_(index), terms_(terms), stop_check_(stop_check) {}

  void run(int64_t number, const WindowQuery& query, const Code* letters, int m, std::vector<Window>& found) {
    loss_ = -query.lowest;
    for (int i = 0; i < m; ++i) loss_ += terms_.gains[letters[i]];
    if (loss_ < 0) return;
    const int64_t* const offsets = index_.sequences_.offsets;
    letters_ = letters, m_ = m, first_ = offsets[query.first], stop_ = offsets[query.stop], places_.clear();
    if (!search(query)) places_ = {{first_, stop_}};
    auto place = places_.begin();
    for (int64_t k = query.first; k < query.stop; ++k) {
      const int64_t start = offsets[k], size = offsets[k + 1] - start;
      if (size == 0 || (terms_.spares_shorter && query.span && size <= m)) {
        found.push_back({number, k, 0, size});
        continue;
      }
      while (place != places_.end() && place->second <= start) ++place;
      for (auto each = place; each != places_.end() && each->first < start + size; ++each)
        found.push_back(
            {number, k, std::max<int64_t>(each->first - start, 0), std::min(each->second - start, size)});
    }
  }

 private:
  // Takes the longest word, and then the widest bands, with which chance would seldom reach the bound.
  bool search(const WindowQuery& query) {
    const int rare = int(std::count_if(letters_, letters_ + m_, [](Code code) { return code >= kBases; }));
    for (int word = std::min(index_.word_, m_); word >= kShortestWord && first_ < stop_; --word) {
      std::optional<double> density;
      for (const bool of_identity : {true, false}) {
        if (of_identity ? !query.span : terms_.mismatch_loss <= 0) continue;
        WordBound bound =
            of_identity ? by_identity(terms_, query.span, m_, word) : by_score(terms_, loss_, m_, word);
        // An ambiguous letter may break its words at no loss, and match a letter that it does not equal.
        const bool is_lenient = !of_identity || !terms_.is_literal;
        if (!((bound.whole -= is_lenient * word * double(rare)) > 0)) continue;
        if (!density) density = list_words(word);
        if (*density > m_ / kCellsAWord && !terms_.is_forced) return false;
        int band = kNarrowestBand;
        while (band < bound.drift) band *= 2;
        for (; band >= kNarrowestBand; band /= 2) {
          // Real genomes have stretches where chance gives several times its average.
          const double chance = *density * band * (band > kNarrowestBand ? 16 : 4);
          const bool is_rare =
              bound.whole > chance + 4 && (band >= bound.drift || bound.rate > 1.5 * *density);
          if (is_rare || (terms_.is_forced && band == kNarrowestBand))
            return count(bound, band, is_lenient), true;
        }
      }
    }
    return false;
  }

  template <class Visit>
  void for_each_part(Visit visit) const {
    for (int64_t k = first_ / WindowIndex::kPart; k * WindowIndex::kPart < stop_; ++k)
      visit(index_.parts_[k], k * WindowIndex::kPart);
  }

  // Returns how many of the short sequence's words a diagonal shares, on average.
  double list_words(int word) {
    shift_ = 2 * (index_.word_ - word), words_.clear();
    for (uint32_t i = 0, key = 0; i < uint32_t(m_); ++i) {
      key = (key << 2 | (letters_[i] & 3)) & ((1u << 2 * word) - 1);
      if (i + 1 >= uint32_t(word)) words_.push_back(key);
    }
    double shared = 0, places = 0;
    for_each_part([&](const WindowIndex::Part& part, int64_t) {
      for (uint32_t key : words_) shared += part.starts[(key + 1) << shift_] - part.starts[key << shift_];
      places += double(part.places.size());
    });
    return shared / places;
  }

  // Letter i of the short sequence at place p is on diagonal p - first - i + m.
  void count(const WordBound& bound, int band, bool is_lenient) {
    const int bits = __builtin_ctz(band);
    const int64_t size = stop_ - first_;
    counts_.assign(size_t((size + m_) >> bits) + 1, 0);
    uint32_t* const counts = counts_.data();
    for_each_part([&](const WindowIndex::Part& part, int64_t start) {
      const uint32_t* const places = part.places.data();
      for (size_t i = 0; i < words_.size(); ++i) {
        prefetch(places + part.starts[words_[std::min(i + kWordsAhead, words_.size() - 1)] << shift_]);
        const uint32_t *at = places + part.starts[words_[i] << shift_],
                       *const stop = places + part.starts[(words_[i] + 1) << shift_];
        stop_check_.tick(32 * (stop - at + 1));
        for (const int64_t shift = start - first_, diagonal = m_ - int64_t(i); at < stop; ++at) {
          if (const int64_t place = *at + shift; uint64_t(place) < uint64_t(size))
            ++counts[(place + diagonal) >> bits];
        }
      }
      // A run of ambiguous letters stands in for every word that it touches, on any diagonal through it.
      for (size_t k = 0; k < part.rare.size() && is_lenient; ++k) {
        const int64_t from = std::max(part.rare[k].first, first_) - first_,
                      to = std::min(part.rare[k].second, stop_) - first_;
        for (int64_t b = from >> bits; from < to && b <= (to + m_) >> bits; ++b)
          counts[b] += uint32_t(std::min<int64_t>(to - from + bound.word - 1, m_));
      }
    });
    // A path whose last band is b has its words there, in the band before, and in any number of earlier ones,
    // each of which adds a band's width to its drift.
    const double toll = band >= bound.drift ? INFINITY : bound.rate * band;
    const int64_t least = int64_t(std::ceil(bound.whole)), fee = int64_t(std::min(toll, 1e15));
    for (int64_t b = 0, before = 0; b < int64_t(counts_.size()); ++b) {
      if (counts[b] + before >= least) {
        const int64_t start = first_ + (b << bits) - int64_t(bound.drift) - m_,
                      stop = first_ + ((b + 1) << bits);
        if (!places_.empty() && start <= places_.back().second) places_.back().second = stop;
        else places_.emplace_back(start, stop);
      }
      before = counts[b] + std::max<int64_t>(before - fee, 0);
    }
  }

  static constexpr double kCellsAWord = 64;  // Counting a shared word takes as long as scoring so many cells.
  static constexpr size_t kWordsAhead = 8;

  const WindowIndex& index_;
  const WindowTerms& terms_;
  StopCheck stop_check_;
  const Code* letters_ = nullptr;
  int m_ = 0, shift_ = 0;
  Score loss_ = 0;  // A path that is wanted falls no further than this below the sum of its gains.
  int64_t first_ = 0, stop_ = 0;  // Places count through all the long sequences, and these bound the search.
  std::vector<uint32_t> words_, counts_;
  std::vector<std::pair<int64_t, int64_t>> places_;
};

WindowIndex::WindowIndex(Sequences sequences, int64_t count, int threads,
                         const std::function<bool()>& should_stop)
    : sequences_(sequences),
      letters_(sequences.offsets[count]),
      threads_(threads),
      parts_((letters_ + kPart - 1) / kPart) {
  while (word_ < kLongestWord && int64_t(1) << 2 * word_ < letters_) ++word_;
  for_each_in_parallel(parts_.size(), threads, should_stop, [&](size_t k, StopCheck& stop_check) {
    parts_[k] = part_from(int64_t(k) * kPart, stop_check);
  });
}

WindowIndex::Part WindowIndex::part_from(int64_t first, StopCheck& stop_check) const {
  const Code* const codes = sequences_.codes;
  const int64_t stop = std::min(first + kPart, letters_);
  auto for_each_word = [&](auto visit) {
    uint32_t key = 0;
    for (int64_t at = first; at < stop + word_ - 1; ++at) {
      key = (key << 2 | (at < letters_ ? codes[at] & 3 : 0)) & ((1u << 2 * word_) - 1);
      if (at - first >= word_ - 1) visit(key, uint32_t(at - first - (word_ - 1)));
    }
    stop_check.look();
  };
  Part part{std::vector<uint32_t>((size_t(1) << 2 * word_) + 2), std::vector<uint32_t>(stop - first), {}};
  for_each_word([&](uint32_t key, uint32_t) { ++part.starts[key + 2]; });
  std::partial_sum(part.starts.begin(), part.starts.end(), part.starts.begin());
  for_each_word([&](uint32_t key, uint32_t place) { part.places[part.starts[key + 1]++] = place; });
  for (int64_t at = first; at < stop; ++at) {
    if (codes[at] < kBases) continue;
    if (part.rare.empty() || part.rare.back().second < at) part.rare.emplace_back(at, at);
    part.rare.back().second = at + 1;
  }
  return part;
}

std::vector<Window> WindowIndex::find(const WindowTerms& terms, Sequences shorts, const WindowQuery* queries,
                                      size_t count, const std::function<bool()>& should_stop) const {
  std::vector<std::vector<Window>> found(count);
  std::atomic<size_t> next{0};
  run_threads(int(std::min<size_t>(count, threads_)), should_stop, [&](int, StopCheck stop_check) {
    WindowSearch search(*this, terms, stop_check);
    for (size_t k; (k = next++) < count;)
      search.run(int64_t(k), queries[k], shorts.at(queries[k].sequence), shorts.length(queries[k].sequence),
                 found[k]);
  });
  std::vector<Window> all;
  for (const auto& some : found) all.insert(all.end(), some.begin(), some.end());
  return all;
}

}  // namespace gpualign
