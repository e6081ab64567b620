#include "contained.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "../runtime/threads.h"

namespace gpualign {
namespace {

constexpr int64_t kQueriesAtOnce = 1024;
// A query is given up once it has been compared with so many times its own letters, as a repeat may be.
constexpr int kMostPasses = 8;
constexpr int kLettersAtOnce = 64;

uint32_t& slot_of(const WordIndex& index, const Code* word) {
  uint64_t hash = 0, letters;
  for (int done = 0; done < index.word; done += 8) {
    std::memcpy(&letters, word + done, 8);
    hash = ((hash ^ hash >> 32) + letters) * 0x9e3779b97f4a7c15;
  }
  return index.slots[(hash >> 32) * index.size >> 32];
}

// Compares two stretches, and takes the letters that it has looked at off `effort`.
bool are_alike(const Code* a, const Code* b, int64_t size, const Likeness& likeness, int64_t& effort) {
  if (size < likeness.shortest) return false;
  int64_t left = std::min<int64_t>(likeness.most, likeness.share * (size - likeness.shortest));
  for (int64_t k = 0; k < size && left >= 0; effort -= kLettersAtOnce) {
    int differences = 0;
    for (const int64_t stop = std::min(k + kLettersAtOnce, size); k < stop; ++k)
      differences += (a[k] != b[k]) | (a[k] >= likeness.usual);
    left -= differences;
  }
  return left >= 0;
}

int64_t partner_of(const WordIndex& index, const Code* query, int64_t size, int64_t first,
                   const Likeness& likeness) {
  const auto& [codes, offsets] = index.set;
  int64_t effort = kMostPasses * size * (first < index.count), tried = INT64_MIN;
  for (int64_t k = 0; k + index.word <= size && effort > 0; k += kQueryStride) {
    const int64_t at = (int64_t(slot_of(index, query + k)) - 1) * index.stride;
    if (at < offsets[first] || at - k == tried || std::memcmp(query + k, codes + at, index.word)) continue;
    const int64_t start = tried = at - k;  // The query would begin here among the letters of the set.
    const int64_t target = std::upper_bound(offsets, offsets + index.count, at) - offsets - 1;
    const int64_t from = std::max(start, offsets[target]), to = std::min(start + size, offsets[target + 1]);
    const bool is_within = to - from == std::min<int64_t>(size, index.set.length(target));
    if (is_within && are_alike(query + (from - start), codes + from, to - from, likeness, effort)) return target;
  }
  return -1;
}

}  // namespace

void index_words(const WordIndex& index) {
  uint32_t number = 0;
  for (int64_t at = 0; at + index.word <= index.set.offsets[index.count]; at += index.stride)
    slot_of(index, index.set.codes + at) = ++number;
}

void find_contained(const WordIndex& index, Sequences queries, int64_t count, const int64_t* firsts,
                    const Likeness& likeness, int64_t* partners, int threads) {
  for_each_in_parallel(count / kQueriesAtOnce + 1, threads, {}, [&](size_t part, StopCheck&) {
    std::vector<Code> other;
    for (int64_t k = part * kQueriesAtOnce, stop = std::min(k + kQueriesAtOnce, count); k < stop; ++k) {
      partners[k] = partner_of(index, queries.at(k), queries.length(k), firsts[k], likeness);
      if (partners[k] >= 0 || !likeness.has_strands) continue;
      other.resize(queries.length(k));
      std::transform(queries.at(k), queries.at(k + 1), other.rbegin(), [](Code c) { return c ^ 3; });
      partners[k] = partner_of(index, other.data(), other.size(), firsts[k], likeness);
    }
  });
}

}  // namespace gpualign
