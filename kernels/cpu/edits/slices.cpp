#include "slices.h"

#include "../simd/scorers.h"

namespace gpualign {
namespace {

using Count = Vec<int16_t>;
using Word = Count::Bits;

// Adds to each pair's count how many of `words` have its bit, or takes that away. Eight fit a nibble.
template <int Sign, class Get>
GA_INLINE void count_bits(Count (&counts)[16], Get word) {
  Word nibbles[4] = {};
  GA_UNROLL
  for (int c = 0; c < kColumns; ++c) {
    const Word bits = word(c);
    GA_UNROLL
    for (int k = 0; k < 4; ++k) nibbles[k] += bits >> k & 0x1111;
  }
  GA_UNROLL
  for (int bit = 0; bit < 16; ++bit) {
    const auto count = Count::Raw(nibbles[bit % 4] >> bit / 4 * 4 & 15);
    counts[bit].raw += Sign > 0 ? count : -count;
  }
}

// The rows (first, second] that a band has in the strip after `done` columns.
std::pair<int, int> rows_of(Band band, int done, int m) {
  return {std::clamp(done - band.above, 0, m), std::clamp(done + kColumns + band.below, 0, m)};
}

using Bytes = Vec<uint8_t>;
using Words = Vec<uint64_t>::Raw;
constexpr int kMostPlanes = 8, kStripsAtOnce = kVectorBytes / kColumns;

// One more than each code, and 0 past the end.
GA_INLINE Words raised_codes(Sequence target, int done) {
  if (target.length - done >= kVectorBytes) return Words(Bytes::load(target.codes + done).raw + 1);
  Words codes = ~Words{};
  for (int s = 0; done < target.length; ++s, done += kColumns)
    codes[s] = load_word(target.codes + done, target.length - done, 0xff);
  return Words(Bytes::Raw(codes) + 1);
}

// planes[p][k] gets bit p of the next raised codes of the eight targets whose bits are in a word's byte k.
void gather_planes(const Sequence* targets, int count, int done, int plane_count,
                   Words (*planes)[kVectorBytes]) {
  for (int k = 0; k < kVectorBytes; ++k) {
    Words codes[8];
    GA_UNROLL
    for (int bit = 0; bit < 8; ++bit) {
      const int lane = (k % 2 * 8 + bit) * Count::kLanes + k / 2;
      codes[bit] = lane < count ? raised_codes(targets[lane], done) : Words{};
    }
    for (int p = 0; p < plane_count; ++p) {
      Words plane{};
      GA_UNROLL
      for (int bit = 0; bit < 8; ++bit) plane |= (codes[bit] & kEveryByte) << bit, codes[bit] >>= 1;
      planes[p][k] = plane;
    }
  }
}

}  // namespace

void BitSlices::load(const Sequence* targets, int count, const Matching& matching, int letters) {
  letters_ = letters, columns_ = targets[count - 1].length;
  equal_ = equal_buffer_.reserve<Word>(size_t(columns_ + kColumns) * (letters + 1));
  std::copy_n(targets, count, targets_);
  count_ = count, matching_ = &matching, highest_ = seen_ = filled_ = 0;
}

GA_NOINLINE void BitSlices::fill_more() {
  // Reading letters ahead waits for memory, so it goes only a few times as far as the sweeps have gone.
  if (filled_ == seen_) {
    seen_ = int(std::min<Score>(4LL * seen_ + kVectorBytes * 2, columns_));
    for (const Sequence* each = targets_; each < targets_ + count_; ++each) {
      const int size = std::min(each->length, seen_) - filled_;
      if (size > 0) highest_ = std::max<int>(highest_, highest_code(each->codes + filled_, size));
    }
  }
  const int letters = letters_, highest = highest_, plane_count = 32 - __builtin_clz(highest + 1);
  const int first = filled_, stop = filled_ = std::min(first + kStripsAtOnce * kColumns, columns_);
  Words planes[kMostPlanes][kVectorBytes];
  gather_planes(targets_, count_, first, plane_count, planes);
  for (int done = first, turn = 0; done < stop; done += kColumns, ++turn) {
    Bytes bits[kMostPlanes][kColumns];
    for (int p = 0; p < plane_count; ++p) {
      uint64_t words[kVectorBytes];
      for (int k = 0; k < kVectorBytes; ++k) words[k] = planes[p][k][turn];
      split_columns(words, bits[p]);
    }
    Word* const equal = equal_ + size_t(done) * (letters + 1);
    std::fill_n(equal, (letters + 1) * kColumns, Word{});
    for (int b = 0; b <= highest; ++b) {
      Word has[kColumns];
      GA_UNROLL
      for (int c = 0; c < kColumns; ++c) has[c] = ~Word{};
      for (int p = 0; p < plane_count; ++p) {
        const Word flip = (b + 1) >> p & 1 ? Word{} : ~Word{};
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) has[c] &= Word(bits[p][c].raw) ^ flip;
      }
      auto add_to = [&](int a) {
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) equal[a * kColumns + c] |= has[c];
      };
      for (int a : matching_->of_target[b]) {
        if (a < letters) add_to(a);
      }
      add_to(letters);
    }
  }
}

// `flat` has the pairs that gain nothing along a cell's top, and `gains` those that do down its left side.
// All pairs gain along the top of the first `gaining` columns.
GA_NOINLINE void BitSlices::sweep(const Word* table, const Code* query, Word* border, int rows, int gaining,
                                  Word (&bottom)[kColumns]) {
  Word flat[kColumns];
  GA_UNROLL
  for (int c = 0; c < kColumns; ++c) flat[c] = c < gaining ? Word{} : ~Word{};
  for (int i = 0; i < rows; ++i) {
    const Word* equal = table + size_t(query[i]) * kColumns;
    Word gains = border[i];
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) {
      const Word next = bitwise<kFirstAndEither>(flat[c], gains, equal[c]);
      flat[c] = bitwise<kOdd>(flat[c], gains, next), gains = next;
    }
    border[i] = gains;
  }
  GA_UNROLL
  for (int c = 0; c < kColumns; ++c) bottom[c] = flat[c];
}

// Outside the band nothing is gained, which some path can always do.
const int16_t* BitSlices::common(Sequence query, Band band, int least) {
  Word* const border = border_buffer_.reserve<Word>(query.length);
  std::fill_n(border, query.length, Word{});
  std::fill_n(common_, 16, Count{});
  for (int done = 0; done < columns_; done += kColumns) {
    const auto [top, bottom] = rows_of(band, done, query.length);
    Word flat[kColumns];
    sweep(strip(done), query.codes + top, border + top, bottom - top, 0, flat);
    count_bits<1>(common_, [&](int c) { return ~flat[c]; });
    // Each further column adds one match at most.
    if (const int left = std::max(columns_ - done - kColumns, 0); left < least) {
      Count most = common_[0];
      for (const Count& each : common_) most = max(most, each);
      if (!any_at_least(most, Count::all(least - left))) return nullptr;
    }
  }
  return lanes_of(common_);
}

const int16_t* BitSlices::common(Sequence query, Band band, Toll toll) {
  static_assert(kColumns == 8);
  const int m = query.length;
  Word* const border = border_buffer_.reserve<Word>(m + kColumns);
  for (int i = 0; i < m + kColumns; ++i) border[i] = toll.is_on_query && toll.gains_at(i) ? ~Word{} : Word{};
  Count so_far[16] = {};
  std::fill_n(common_, 16, Count{});
  auto read = [&](auto gains) {
    count_bits<1>(so_far, gains);
    GA_UNROLL
    for (int bit = 0; bit < 16; ++bit)
      common_[bit] = max(common_[bit], so_far[bit] = subtract(so_far[bit], Count::all(toll.eighths)));
  };
  for (int done = 0; done < columns_; done += kColumns) {
    const auto [top, bottom] = rows_of(band, done, m);
    Word flat[kColumns];
    sweep(strip(done), query.codes + top, border + top, bottom - top, toll.is_on_query ? 0 : toll.eighths,
          flat);
    if (!toll.is_on_query) read([&](int c) { return ~flat[c]; });
  }
  for (int i = 0; i < m && toll.is_on_query; i += kColumns) read([&](int c) { return border[i + c]; });
  return lanes_of(common_);
}

GA_NOINLINE void BitSlices::sweep(const Word* table, const Code* query, Change* border, int rows, bool rises,
                                  Change (&bottom)[kColumns]) {
  for (int first = 0; first < kColumns; first += kAtOnce) {
    // Along a row it keeps the pairs that do not rise, which saves a negation in every cell.
    Word level[kAtOnce], falls[kAtOnce];
    GA_UNROLL
    for (int c = 0; c < kAtOnce; ++c) level[c] = rises ? Word{} : ~Word{}, falls[c] = Word{};
    // Turns the changes along a cell's top and left side into those along its bottom and right side.
    auto row = [&](int i) __attribute__((always_inline)) {
      const Word* equal = table + size_t(query[i]) * kColumns + first;
      Change down{border[i].rises, border[i].falls};
      GA_UNROLL
      for (int c = 0; c < kAtOnce; ++c) {
        const Word same = bitwise<kAny>(equal[c], falls[c], down.falls);  // as the diagonal neighbour
        const Change right{bitwise<kFirstOrJustThird>(falls[c], same, level[c]), same & ~level[c]};
        level[c] = bitwise<kEitherButNotFirst>(down.falls, same, down.rises), falls[c] = same & down.rises;
        down = right;
      }
      border[i].rises = down.rises, border[i].falls = down.falls;
    };
    // Registers trade places in every row, so two rows at a time need fewer copies.
    int i = 0;
    for (; i + 1 < rows; i += 2) row(i), row(i + 1);
    if (i < rows) row(i);
    GA_UNROLL
    for (int c = 0; c < kAtOnce; ++c) bottom[first + c] = {~level[c], falls[c]};
  }
}

// Outside the band every step costs 1, which some path can always pay.
const int16_t* BitSlices::distances(Sequence query, Band band, FreeEnds free) {
  const int m = query.length;
  Change* const border = border_buffer_.reserve<Change>(m);
  std::fill_n(border, m, Change{free.query_start ? Word{} : ~Word{}, Word{}});
  std::fill_n(distances_, 16, Count::all(free.query_start ? 0 : m));
  std::copy_n(distances_, 16, least_);
  for (int done = 0; done < columns_; done += kColumns) {
    const auto [top, bottom] = rows_of(band, done, m);
    const Word* counts = reached(done);
    Change last[kColumns];
    sweep(strip(done), query.codes + top, border + top, bottom - top, top > 0 || !free.target_start, last);
    if (!free.target_end || bottom < m) {
      count_bits<1>(distances_, [&](int c) { return last[c].rises & counts[c]; });
      count_bits<-1>(distances_, [&](int c) { return last[c].falls & counts[c]; });
      if (free.target_end) std::copy_n(distances_, 16, least_);
      continue;
    }
    for (int c = 0; c < kColumns; ++c) {
      const auto rises = Count::Raw(last[c].rises & counts[c]), falls = Count::Raw(last[c].falls & counts[c]);
      GA_UNROLL
      for (int bit = 0; bit < 16; ++bit) {
        const auto distance = distances_[bit].raw += (rises >> bit & 1) - (falls >> bit & 1);
        least_[bit].raw = distance < least_[bit].raw ? distance : least_[bit].raw;
      }
    }
  }
  return lanes_of(free.target_end ? least_ : distances_);
}

// Each pair's distance in the last row, less one more than the limit, is counted in two's complement
// across several words. The last of them then has the pairs that are within the limit.
void BitSlices::ends_within(Sequence query, int limit, const std::function<void(int, int)>& found) {
  const int m = query.length, digits = 33 - __builtin_clz(m);
  Change* const border = border_buffer_.reserve<Change>(m);
  std::fill_n(border, m, Change{~Word{}, Word{}});
  Word count[16];
  for (int d = 0; d < digits; ++d) count[d] = (m - limit - 1) >> d & 1 ? ~Word{} : Word{};
  for (int done = 0; done < columns_; done += kColumns) {
    Change last[kColumns];
    sweep(strip(done), query.codes, border, m, false, last);
    Word carries[kColumns], within[kColumns], any{};
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) carries[c] = last[c].rises | last[c].falls;
    for (int d = 0; d < digits - 1; ++d) {
      Word digit = count[d];
      GA_UNROLL
      for (int c = 0; c < kColumns; ++c) {
        const Word next = digit ^ carries[c];
        carries[c] &= digit ^ last[c].falls, digit = next;
      }
      count[d] = digit;
    }
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c)
      any |= within[c] = (count[digits - 1] ^= carries[c]) & reached(done)[c];
    if (!any_at_least(Count{Count::Raw(any != 0) & 1}, Count::all(1))) continue;
    for (int c = 0; c < kColumns; ++c) {
      for (int k = 0; k < Count::kLanes; ++k) {
        for (unsigned bits = any[k] ? within[c][k] : 0; bits; bits &= bits - 1)
          found(__builtin_ctz(bits) * Count::kLanes + k, done + c + 1);
      }
    }
  }
}

}  // namespace gpualign
