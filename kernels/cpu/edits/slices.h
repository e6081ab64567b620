// Hundreds of targets side by side, one a bit, for any number of queries in turn.
//
// Neighbouring cells of an edit distance differ by -1, 0 or 1, and those of a longest common
// subsequence by 0 or 1. So a cell of hundreds of tables takes a few bitwise operations, and with no
// carry to ripple that is a third of the work of one pair a word.
#pragma once

#include "../runtime/buffer.h"
#include "../simd/simd.h"
#include "matching.h"

namespace gpualign {

class BitSlices {
  using Count = Vec<int16_t>;
  using Word = Count::Bits;

 public:
  static constexpr int kLanes = 8 * kVectorBytes;
  static constexpr int kLongest = 16000;  // so that the sum of two lengths fits a count

  // `targets` come shortest first. Queries will have codes below `letters`.
  // The sweeps read their letters and the matching, so those must stay in place.
  void load(const Sequence* targets, int count, const Matching& matching, int letters);

  // Returns for each target an upper bound on the matches of any path in the band: the longest common
  // subsequence there. Returns null if all are below `least`.
  const int16_t* common(Sequence query, Band band, int least);

  // Does the same for the matches less a toll, which must not be 0.
  const int16_t* common(Sequence query, Band band, Toll toll);

  // Returns for each target a number that is no more than the edits of any path in the band, and no less than
  // the edit distance.
  const int16_t* distances(Sequence query, Band band, FreeEnds free);

  // Calls `found(target, end)` wherever the whole query ends within the limit, which is below its
  // length. A target's ends come in order.
  void ends_within(Sequence query, int limit, const std::function<void(int, int)>& found);

 private:
  // The pairs whose distance goes up, and those where it goes down, from one cell to the next.
  struct Change {
    Word rises, falls;
  };

  // Strips are filled when they are first needed, since a lone query's sweep often stops early.
  const Word* strip(int done) {
    while (done >= filled_) fill_more();
    return equal_ + size_t(done) * (letters_ + 1);
  }
  void fill_more();
  // After the letters comes a row for the targets that reach each column.
  const Word* reached(int done) { return strip(done) + letters_ * kColumns; }
  const int16_t* lanes_of(const Count (&counts)[16]) { return reinterpret_cast<const int16_t*>(counts); }

  static void sweep(const Word* equal, const Code* query, Word* border, int rows, int gaining,
                    Word (&bottom)[kColumns]);
  static void sweep(const Word* equal, const Code* query, Change* border, int rows, bool rises,
                    Change (&bottom)[kColumns]);

  Buffer equal_buffer_, border_buffer_;
  Word* equal_ = nullptr;  // by strip, query letter and column
  Sequence targets_[kLanes];
  const Matching* matching_ = nullptr;
  int count_ = 0, letters_ = 0, columns_ = 0, filled_ = 0;
  int highest_ = 0, seen_ = 0;                    // No code in so many first columns is higher.
  Count common_[16], distances_[16], least_[16];  // one vector for each bit of a 16-bit lane
};

}  // namespace gpualign
