// Finds sequences that lie within others with no gap, from the words that they share. This is a quick look
// for a warning. What it finds is so, but it may miss some.
#pragma once

#include "../task.h"

namespace gpualign {

// It holds the words that start at every `stride`th letter of the set, of which there are at most 2^24. A
// slot has the number of the last one with its hash, and a tag that spares most others a look at the letters.
// An empty slot has 0.
struct WordIndex {
  Sequences set;
  int64_t count;
  int word;  // This is 8 or 16.
  int64_t stride;
  uint32_t* slots;
  size_t size;
};

// The shorter sequence of a pair must have `shortest` letters. It may differ in the `share` of its further
// ones, and in at most `most` in all. The codes from `usual` on match nothing.
struct Likeness {
  int shortest;
  double share;
  int most;
  Code usual;
  bool has_strands;  // If so, the codes are those of ACGT, and a query's reverse complement is tried too.
};

void index_words(const WordIndex& index);

// A query is cut into words, end to end. Against an index with an odd stride, it then has a word looked up in
// every `word * (stride + 1) - 1` letters that the two share.
// Writes for each query a sequence of the set that holds it or that it holds, or -1. Those before the query's
// entry in `firsts` do not count.
void find_contained(const WordIndex& index, Sequences queries, int64_t count, const int64_t* firsts,
                    const Likeness& likeness, int64_t* partners, int threads);

}  // namespace gpualign
