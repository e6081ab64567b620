// Every place in a text where the whole pattern ends within an edit distance, by Myers' bit vectors.
//
// Its one number is that distance. The places go where a CIGAR would, four bytes each.
#include "../models/models.h"
#include "myers.h"

namespace gpualign {

void find_occurrences(Worker& worker, const Pair& pair) {
  const int words = (pair.m + 63) / 64, padding = 64 * words - pair.m;
  // As in bit_vectors.cpp, the pattern ends in the last bit. Padding rows match anything, so stay 0.
  std::vector<uint64_t> equal(worker.task.rules.letters * words), plus(words, ~0ULL), minus(words);
  for (int row = padding; row < 64 * words; ++row) {
    for (int letter = 0; letter < worker.task.rules.letters; ++letter)
      equal[letter * words + row / 64] |= uint64_t(!worker.scoring.at(pair.query[row - padding], letter))
                                          << row % 64;
  }
  for (int letter = 0; words && letter < worker.task.rules.letters; ++letter)
    equal[letter * words] |= (1ULL << padding) - 1;
  if (words) plus[0] <<= padding;

  std::vector<char>& text = worker.cigars.text;
  const size_t before = text.size();
  Score distance = pair.m;
  for (int j = 0;; ++j) {
    if (distance <= worker.task.model[1])
      text.insert(text.end(), reinterpret_cast<char*>(&j), reinterpret_cast<char*>(&j + 1));
    if (j == pair.n) break;
    uint64_t rises = 0, falls = 0;
    for (int w = 0; w < words; ++w)
      myers_step(equal[pair.target[j] * words + w], plus[w], minus[w], rises, falls);
    distance += Score(rises - falls);
    if (j % 4096 == 0) worker.watch.tick(4096LL * 64 * words);
  }
  worker.report_none(pair);
  worker.task.paths[pair.row].cigar_size = int(text.size() - before);
  worker.cigars.rows.push_back(pair.row);
}

}  // namespace gpualign
