#include "slices.h"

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

}  // namespace

void Slices::load(const Sequence* targets, int count, const Matching& matching, int letters) {
  letters_ = letters, columns_ = targets[count - 1].length;
  const int every = matching.letters(), strips = (columns_ + kColumns - 1) / kColumns;
  equal_ = equal_buffer_.reserve<Word>((size_t(strips) * (letters + 1) + every) * kColumns);
  Word* const has = equal_ + size_t(strips) * (letters + 1) * kColumns;  // by target letter and column
  for (int done = 0, first = 0; done < columns_; done += kColumns) {
    std::fill_n(has, every * kColumns, Word{});
    while (targets[first].length <= done) ++first;
    for (int k = first; k < count; ++k) {
      char* const lane = reinterpret_cast<char*>(has) + k % Count::kLanes * 2 + k / Count::kLanes / 8;
      const char bit = char(1 << k / Count::kLanes % 8);
      const Code* codes = targets[k].codes + done;
      for (int c = 0, stop = std::min(kColumns, targets[k].length - done); c < stop; ++c)
        lane[(codes[c] * kColumns + c) * sizeof(Word)] |= bit;
    }
    Word* const equal = equal_ + size_t(done) * (letters + 1);
    std::fill_n(equal, (letters + 1) * kColumns, Word{});
    for (int b = 0; b < every; ++b) {
      auto add_to = [&](int a) {
        for (int c = 0; c < kColumns; ++c) equal[a * kColumns + c] |= has[b * kColumns + c];
      };
      for (int a : matching.of_target[b]) {
        if (a < letters) add_to(a);
      }
      add_to(letters);
    }
  }
}

// `flat` has the pairs that gain nothing along a cell's top, and `gains` those that do down its left side.
GA_NOINLINE void Slices::sweep(const Word* table, const Code* query, Word* border, int rows,
                               Word (&bottom)[kColumns]) {
  Word flat[kColumns];
  GA_UNROLL
  for (int c = 0; c < kColumns; ++c) flat[c] = ~Word{};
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
const int16_t* Slices::common(Sequence query, Band band, int least) {
  Word* const border = border_buffer_.reserve<Word>(query.length);
  std::fill_n(border, query.length, Word{});
  std::fill_n(common_, 16, Count{});
  for (int done = 0; done < columns_; done += kColumns) {
    const auto [top, bottom] = rows_of(band, done, query.length);
    Word flat[kColumns];
    sweep(strip(done), query.codes + top, border + top, bottom - top, flat);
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

GA_NOINLINE void Slices::sweep(const Word* table, const Code* query, Change* border, int rows, bool rises,
                               Change (&bottom)[kColumns]) {
  // Eight columns' changes would fill sixteen registers, so where that is all there are, four at a time.
  constexpr int kAtOnce = kRegisters > 16 ? kColumns : kColumns / 2;
  for (int first = 0; first < kColumns; first += kAtOnce) {
    Change across[kAtOnce];
    GA_UNROLL
    for (int c = 0; c < kAtOnce; ++c) across[c] = {rises ? ~Word{} : Word{}, Word{}};
    // Turns the changes along a cell's top and left side into those along its bottom and right side.
    auto row = [&](int i) __attribute__((always_inline)) {
      const Word* equal = table + size_t(query[i]) * kColumns + first;
      Change down{border[i].rises, border[i].falls};
      GA_UNROLL
      for (int c = 0; c < kAtOnce; ++c) {
        const Change top = across[c];
        const Word same = bitwise<kAny>(equal[c], top.falls, down.falls);  // as the diagonal neighbour
        across[c] = {bitwise<kFirstOrNeither>(down.falls, same, down.rises), same & down.rises};
        down = {bitwise<kFirstOrNeither>(top.falls, same, top.rises), same & top.rises};
      }
      border[i].rises = down.rises, border[i].falls = down.falls;
    };
    // Registers trade places in every row, so two rows at a time need fewer copies.
    int i = 0;
    for (; i + 1 < rows; i += 2) row(i), row(i + 1);
    if (i < rows) row(i);
    GA_UNROLL
    for (int c = 0; c < kAtOnce; ++c) bottom[first + c] = {across[c].rises, across[c].falls};
  }
}

// Outside the band every step costs 1, which some path can always pay.
const int16_t* Slices::distances(Sequence query, Band band, FreeEnds free) {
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

}  // namespace gpualign
