// Which targets have a key. Keys are hashes, so a list may name more targets than have it, never fewer.
//
// Words: cut the query into words that do not overlap. An edit spoils one at most, and a word that is
// not spoilt occurs in the target. So of any b + c words, a target within b edits has c.
//
// Deletions: drop the letters of both sequences that a path does not match, and the two are equal. So
// within d edits, some d letters or fewer dropped from each leave one string.
#pragma once

#include "../edits/matching.h"
#include "../runtime/buffer.h"
#include "../runtime/threads.h"

namespace gpualign {

using Keys = std::vector<uint64_t>;

class KeyMaker {
 public:
  static constexpr int kLongestDeleted = 40;  // keys grow with the square of the length

  int word = 0;       // its length, or 0 for deletions
  int deletions = 0;  // up to 2

  void of_target(Sequence target, Keys& keys) const {
    keys.clear();
    if (!word) return target.length <= kLongestDeleted ? with_deletions(target, keys) : void();
    uint64_t hash = 0, leaving = 1;
    for (int k = 0; k < word; ++k) leaving *= kBase;
    keys.resize(std::max(target.length - word + 1, 0));
    for (int j = 0; j < target.length; ++j) {
      hash = hash * kBase + target.codes[j] + 1 - (j < word ? 0 : leaving * (target.codes[j - word] + 1));
      if (j >= word - 1) keys[j - word + 1] = mixed(hash);
    }
  }

  // Leaves out words with a letter from `usual` on, which may match other letters.
  void of_query(Sequence query, int usual, Keys& keys) const {
    keys.clear();
    if (!word) return with_deletions(query, keys);
    for (const Code *at = query.codes, *end = at + query.length; end - at >= word; at += word) {
      uint64_t hash = 0;
      for (int k = 0; k < word; ++k) hash = hash * kBase + at[k] + 1;
      if (*std::max_element(at, at + word) < usual) keys.push_back(mixed(hash));
    }
  }

 private:
  static constexpr uint64_t kBase = 0x9e3779b97f4a7c15;

  static uint64_t mixed(uint64_t hash) { return (hash ^ hash >> 32) * kBase; }

  // A letter's weight depends on how many are dropped before it, so there is a sum for each number.
  void with_deletions(Sequence sequence, Keys& keys) const {
    const int m = sequence.length;
    const Code* codes = sequence.codes;
    uint64_t sums[3][kLongestDeleted + 1], weights[3] = {kBase, 0, 0};
    sums[0][0] = sums[1][0] = sums[2][0] = 0;
    for (int i = 0; i < m; ++i) {
      for (int d = 0; d < 3; ++d) sums[d][i + 1] = sums[d][i] + weights[d] * (codes[i] + 1);
      weights[2] = weights[1], weights[1] = weights[0], weights[0] *= kBase;
    }
    keys.push_back(mixed(sums[0][m]));
    // Within a run of one letter it is no matter which goes, so only the first ones do.
    for (int i = 0; i < m && deletions > 0; ++i) {
      if (i > 0 && codes[i] == codes[i - 1]) continue;
      const uint64_t before = sums[0][i] - sums[1][i + 1];
      keys.push_back(mixed(before + sums[1][m]));
      for (int j = i + 1; j < m && deletions > 1; ++j) {
        if (j == i + 1 || codes[j] != codes[j - 1])
          keys.push_back(mixed(before + sums[1][j] + sums[2][m] - sums[2][j + 1]));
      }
    }
  }
};

// An entry is a target's rank, above a few further bits of the key. Each list ascends.
class Index {
 public:
  struct List {
    const uint32_t *first, *stop;
    uint32_t check;

    size_t size() const { return stop - first; }
  };

  // `target(rank)` gives each. `expected` is about the number of keys, which must be below 2^32.
  template <class Target>
  Index(KeyMaker maker, int count, size_t expected, Target target, Watch& watch) : maker(maker) {
    while (size_t(4) << bucket_bits_ < expected) ++bucket_bits_;
    while (check_bits_ > 0 && uint64_t(count) >> (32 - check_bits_)) --check_bits_;
    const size_t buckets = size_t(1) << bucket_bits_;
    starts_ = start_buffer_.reserve<uint32_t>(buckets + 1);
    std::fill_n(starts_, buckets + 1, 0);
    Keys keys;
    for (int rank = 0; rank < count; ++rank) {
      maker.of_target(target(rank), keys);
      for (uint64_t key : keys) ++starts_[bucket_of(key)];
      watch.tick(Score(keys.size()) * 100);
    }
    for (size_t k = 0; k < buckets; ++k) starts_[k + 1] += starts_[k];
    entries_ = entry_buffer_.reserve<uint32_t>(starts_[buckets]);
    for (int rank = count - 1; rank >= 0; --rank) {
      maker.of_target(target(rank), keys);
      // In two rounds, so that each one's misses of the cache overlap.
      for (uint64_t& key : keys) key = uint64_t(--starts_[bucket_of(key)]) << 32 | check_of(key);
      for (uint64_t key : keys) entries_[key >> 32] = uint32_t(rank) << check_bits_ | uint32_t(key);
      watch.tick(Score(keys.size()) * 100);
    }
  }

  // For each key, the entries of ranks from `first` up to `stop`, and perhaps a few more.
  void look_up(const Keys& keys, int first, int stop, std::vector<List>& lists) const {
    lists.resize(keys.size());
    for (size_t k = 0; k < keys.size(); ++k) {
      const uint32_t* start = starts_ + bucket_of(keys[k]);
      lists[k] = {entries_ + start[0], entries_ + start[1], check_of(keys[k])};
      __builtin_prefetch(lists[k].first);
    }
    for (List& list : lists) {
      if (list.size() <= 16) continue;
      auto is_before = [&](uint32_t entry, int rank) { return int(entry >> check_bits_) < rank; };
      list.first = std::lower_bound(list.first, list.stop, first, is_before);
      list.stop = std::lower_bound(list.first, list.stop, stop, is_before);
    }
  }

  // Calls `visit(rank)` once for each target in the list.
  template <class Visit>
  GA_INLINE void for_each(List list, Visit visit) const {
    const int bits = check_bits_;
    int last = -1;
    for (const uint32_t* entry = list.first; entry < list.stop; ++entry) {
      const int rank = int(*entry >> bits);
      if ((*entry & ((1u << bits) - 1)) == list.check && rank != last) visit(last = rank);
    }
  }

  const KeyMaker maker;

 private:
  size_t bucket_of(uint64_t key) const { return key >> (64 - bucket_bits_); }
  uint32_t check_of(uint64_t key) const { return key >> 20 & ((1u << check_bits_) - 1); }

  int bucket_bits_ = 4, check_bits_ = 12;
  Buffer start_buffer_, entry_buffer_;
  uint32_t *starts_, *entries_;
};

}  // namespace gpualign
