// An index that says which targets have a key. Keys are hashes, so a list may name more targets than have it,
// but never fewer.
//
// Words: cut the query into words that do not overlap. An edit breaks one at most, and a word that is
// not broken occurs in the target. So of any b + c words, a target within b edits has c. Under a floor on the
// score, each word has a weight, the least that breaking it loses, and the missing words weigh no more than
// the spare score.
//
// Deletions: drop the letters of both sequences that a path does not match, and the two are equal. So
// within d edits, some d letters or fewer dropped from each leave one string.
#pragma once

#include "../edits/matching.h"
#include "../runtime/buffer.h"
#include "../runtime/threads.h"
#include "../simd/simd.h"

namespace gpualign {

// A list of keys, which unlike a vector grows without being filled.
class Keys {
 public:
  uint64_t* room(size_t count) { return first_ = stop_ = buffer_.reserve<uint64_t>(count + 1); }
  void end_at(uint64_t* stop) { stop_ = stop; }

  uint64_t* begin() const { return first_; }
  uint64_t* end() const { return stop_; }
  size_t size() const { return stop_ - first_; }

 private:
  Buffer buffer_;
  uint64_t *first_ = nullptr, *stop_ = nullptr;
};

class KeyMaker {
 public:
  static constexpr int kLongestDeleted = 40;  // keys grow with the square of the length

  int word = 0;       // its length, or 0 for deletions
  int deletions = 0;  // up to 2

  // Returns an upper bound on the number of keys in a target of n letters.
  size_t count(int n) const {
    if (word) return n;
    return n > kLongestDeleted ? 0 : 1 + (deletions > 0) * n + (deletions > 1) * n * (n - 1) / 2;
  }

  void of_target(Sequence target, Keys& keys) const {
    uint64_t* out = keys.room(count(target.length));
    if (!word) return keys.end_at(target.length <= kLongestDeleted ? with_deletions(target, out) : out);
    uint64_t hash = 0, leaving = 1;
    for (int k = 0; k < word; ++k) leaving *= kBase;
    for (int j = 0; j < target.length; ++j) {
      hash = hash * kBase + target.codes[j] + 1 - (j < word ? 0 : leaving * (target.codes[j - word] + 1));
      if (j >= word - 1) *out++ = mixed(hash);
    }
    keys.end_at(out);
  }

  // Leaves out words with a letter from `usual` on, which may match other letters.
  // It calls `kept(letters)` for each of the others.
  template <class Kept>
  void of_query(Sequence query, int usual, Keys& keys, Kept kept) const {
    if (!word) return of_target(query, keys);
    uint64_t* out = keys.room(query.length / word);
    for (const Code *at = query.codes, *end = at + query.length; end - at >= word; at += word) {
      uint64_t hash = 0;
      for (int k = 0; k < word; ++k) hash = hash * kBase + at[k] + 1;
      if (*std::max_element(at, at + word) < usual) *out++ = mixed(hash), kept(at);
    }
    keys.end_at(out);
  }

 private:
  static constexpr uint64_t kBase = 0x9e3779b97f4a7c15, kInverse = 0xf1de83e19937733d;
  static_assert(kBase * kInverse == 1);

  static uint64_t mixed(uint64_t hash) { return (hash ^ hash >> 32) * kBase; }

  // Each letter dropped divides the weights of those after it by the base.
  uint64_t* with_deletions(Sequence sequence, uint64_t* out) const {
    const int m = sequence.length;
    const Code* codes = sequence.codes;
    uint64_t sums[kLongestDeleted + 1], weight = kBase;
    sums[0] = 0;
    for (int i = 0; i < m; ++i, weight *= kBase) sums[i + 1] = sums[i] + weight * (codes[i] + 1);
    *out++ = mixed(sums[m]);
    // Within a run of one letter it is no matter which goes, so only the first ones do.
    auto starts_run = [&](int i) { return codes[i] != codes[i - 1]; };
    for (int i = 0; i < m && deletions > 0; ++i) {
      *out = mixed(sums[i] + (sums[m] - sums[i + 1]) * kInverse);
      out += i == 0 || starts_run(i);
    }
    for (int i = 0; i < m && deletions > 1; ++i) {
      for (int j = i + 1; j < m && (i == 0 || starts_run(i)); ++j) {
        *out = mixed(sums[i] + (sums[j] - sums[i + 1] + (sums[m] - sums[j + 1]) * kInverse) * kInverse);
        out += (j == i + 1) | starts_run(j);
      }
    }
    return out;
  }
};

// Where a set meets itself, a key that occurs once leads nowhere, and most are such. This keeps the
// others, and the few more that share their place in a table of two bits each.
class RepeatedKeys {
 public:
  // `keys_of(rank, keys)` gives each sequence's. `expected` is about their number in all.
  template <class KeysOf>
  RepeatedKeys(int count, size_t expected, KeysOf keys_of, StopCheck& stop_check) : starts_(count + 1) {
    int shift = 64 - 5;
    while (size_t(1) << (64 - shift) < 6 * expected) --shift;
    Buffer buffer;
    const size_t words = size_t(1) << (64 - 5 - shift);
    uint64_t* const seen = buffer.reserve<uint64_t>(words);  // once in the low half, and twice in the high
    std::fill_n(seen, words, 0);
    Keys keys;
    for (int rank = 0; rank < count; ++rank) {
      keys_of(rank, keys);
      for (uint64_t key : keys) {
        uint64_t &word = seen[key >> shift >> 5], bit = 1ULL << (key >> shift & 31);
        word |= (word & bit) << 32 | bit;
      }
      stop_check.tick(Score(keys.size()) * 100);
    }
    for (int rank = 0; rank < count; ++rank) {
      keys_of(rank, keys);
      uint64_t* kept = keys.begin();
      for (uint64_t key : keys)
        *kept = key, kept += seen[key >> shift >> 5] >> (32 + (key >> shift & 31)) & 1;
      keys_.insert(keys_.end(), keys.begin(), kept);
      starts_[rank + 1] = uint32_t(keys_.size());
      stop_check.tick(Score(keys.size()) * 100);
    }
  }

  size_t size() const { return keys_.size(); }
  void of(int rank, Keys& keys) const {
    const uint32_t first = starts_[rank], count = starts_[rank + 1] - first;
    keys.end_at(std::copy_n(keys_.begin() + first, count, keys.room(count)));
  }

 private:
  std::vector<uint64_t> keys_;
  std::vector<uint32_t> starts_;
};

// An entry is a target's rank, above a few further bits of the key. Each list ascends.
class Index {
  using Entries = Vec<uint32_t>;

 public:
  struct List {
    const uint32_t *first, *stop;
    uint32_t check;
    int weight;

    size_t size() const { return stop - first; }
  };

  // `keys_of(rank, keys)` gives each target's. `expected` is about their number, which must be below 2^32.
  template <class KeysOf>
  Index(KeyMaker maker, int count, size_t expected, KeysOf keys_of, StopCheck& stop_check) : maker(maker) {
    while (size_t(4) << bucket_bits_ < expected) ++bucket_bits_;
    while (check_bits_ > 0 && uint64_t(count) >> (32 - check_bits_)) --check_bits_;
    const size_t buckets = size_t(1) << bucket_bits_;
    starts_ = start_buffer_.reserve<uint32_t>(buckets + 1);
    std::fill_n(starts_, buckets + 1, 0);
    Keys keys;
    for (int rank = 0; rank < count; ++rank) {
      keys_of(rank, keys);
      for (uint64_t key : keys) ++starts_[bucket_of(key)];
      stop_check.tick(Score(keys.size()) * 100);
    }
    for (size_t k = 0; k < buckets; ++k) starts_[k + 1] += starts_[k];
    entries_ = entry_buffer_.reserve<uint32_t>(starts_[buckets] + Entries::kLanes);
    for (int rank = count - 1; rank >= 0; --rank) {
      keys_of(rank, keys);
      // In two rounds, so that each one's misses of the cache overlap.
      for (uint64_t& key : keys) key = uint64_t(--starts_[bucket_of(key)]) << 32 | check_of(key);
      for (uint64_t key : keys) entries_[key >> 32] = uint32_t(rank) << check_bits_ | uint32_t(key);
      stop_check.tick(Score(keys.size()) * 100);
    }
  }

  void prepare(const Keys& keys) const {
    for (uint64_t key : keys) __builtin_prefetch(starts_ + bucket_of(key));
  }

  // Finds for each key the entries of ranks from `first` up to `stop`, and perhaps a few more.
  void look_up(const Keys& keys, int first, int stop, std::vector<List>& lists) const {
    lists.resize(keys.size());
    for (size_t k = 0; k < keys.size(); ++k) {
      const uint32_t* start = starts_ + bucket_of(keys.begin()[k]);
      lists[k] = {entries_ + start[0], entries_ + start[1], check_of(keys.begin()[k]), 1};
      __builtin_prefetch(lists[k].first), __builtin_prefetch(lists[k].first + Entries::kLanes - 1);
    }
    for (List& list : lists) {
      if (list.size() <= 64) continue;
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
    for (const uint32_t* entry = list.first; entry < list.stop; entry += Entries::kLanes) {
      unsigned found = equal_lanes({Entries::load(entry).raw & ((1u << bits) - 1)}, Entries::all(list.check));
      for (found &= (1u << std::min<size_t>(list.stop - entry, Entries::kLanes)) - 1; found;
           found &= found - 1) {
        const int rank = int(entry[__builtin_ctz(found)] >> bits);
        if (rank != last) visit(last = rank);
      }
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
