#include "contained.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "../runtime/threads.h"
#include "../simd/simd.h"

namespace gpualign {
namespace {

constexpr int64_t kQueriesAtOnce = 1024;
// A query is given up once it has been compared with so many times its own letters, as a repeat may be.
constexpr int kMostPasses = 8;
constexpr int kLettersAtOnce = 64;
constexpr int kTagBits = 8;
constexpr uint32_t kTagMask = (1 << kTagBits) - 1;

uint64_t eight_at(const Code* codes) {
  uint64_t letters;
  return std::memcpy(&letters, codes, 8), letters;
}

// A word's slot, and some further bits of its hash, which are never all 0.
struct Place {
  uint32_t& slot;
  uint32_t tag;
};

GA_INLINE Place place_of(const WordIndex& index, const Code* word) {
  constexpr uint64_t kOdd = 0x9e3779b97f4a7c15;
  uint64_t hash = eight_at(word) * kOdd;
  if (index.word > 8) hash = ((hash ^ hash >> 32) + eight_at(word + 8)) * kOdd;
  hash = (hash ^ hash >> 29) * kOdd;
  return {index.slots[(hash >> 32) * index.size >> 32], std::max<uint32_t>(hash >> 24 & kTagMask, 1)};
}

// A, C, G and T have the codes 0 to 3.
void reverse_complement(const Code* codes, size_t size, Code* other) {
  size_t k = 0;
  for (; k + 8 <= size; k += 8) {
    const uint64_t letters = __builtin_bswap64(eight_at(codes + size - k - 8)) ^ 0x0303030303030303;
    std::memcpy(other + k, &letters, 8);
  }
  for (; k < size; ++k) other[k] = codes[size - k - 1] ^ 3;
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
  for (int64_t k = 0; k + index.word <= size && effort > 0; k += index.word) {
    const auto [slot, tag] = place_of(index, query + k);
    if ((slot & kTagMask) != tag) continue;
    const int64_t at = (slot >> kTagBits) * index.stride;
    if (at < offsets[first] || at - k == tried || std::memcmp(query + k, codes + at, index.word)) continue;
    const int64_t start = tried = at - k;  // The query would begin here among the letters of the set.
    const int64_t target = std::upper_bound(offsets, offsets + index.count, at) - offsets - 1;
    const int64_t from = std::max(start, offsets[target]), to = std::min(start + size, offsets[target + 1]);
    const bool is_within = to - from == std::min<int64_t>(size, index.set.length(target));
    if (is_within && are_alike(query + (from - start), codes + from, to - from, likeness, effort))
      return target;
  }
  return -1;
}

}  // namespace

void index_words(const WordIndex& index) {
  uint32_t number = 0;
  for (int64_t at = 0; at + index.word <= index.set.offsets[index.count]; at += index.stride) {
    const auto [slot, tag] = place_of(index, index.set.codes + at);
    slot = number++ << kTagBits | tag;
  }
}

void find_contained(const WordIndex& index, Sequences queries, int64_t count, const int64_t* firsts,
                    const Likeness& likeness, int64_t* partners, int threads) {
  for_each_in_parallel(count / kQueriesAtOnce + 1, threads, {}, [&](size_t part, StopCheck&) {
    std::vector<Code> other;
    for (int64_t k = part * kQueriesAtOnce, stop = std::min(k + kQueriesAtOnce, count); k < stop; ++k) {
      partners[k] = partner_of(index, queries.at(k), queries.length(k), firsts[k], likeness);
      if (partners[k] >= 0 || !likeness.has_strands) continue;
      other.resize(queries.length(k));
      reverse_complement(queries.at(k), other.size(), other.data());
      partners[k] = partner_of(index, other.data(), other.size(), firsts[k], likeness);
    }
  });
}

}  // namespace gpualign
