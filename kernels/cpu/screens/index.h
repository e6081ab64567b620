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

#include <numeric>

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

// Runs passes over the keys of a set of sequences, on threads. Each part is a run of consecutive ranks.
struct KeyPasses {
  // A part has at least this many keys, which take far longer than handing it out.
  static constexpr size_t kFewestKeys = 1 << 15;

  KeyPasses(int count, size_t keys, int threads, const std::function<bool()>& should_stop)
      : count(count),
        threads(threads),
        parts(threads > 1 ? std::clamp<size_t>(keys / kFewestKeys, 1, std::min(8 * threads, 512)) : 1),
        should_stop(should_stop) {}

  // Calls `visit(part, rank, keys)` for each rank, once `keys_of(rank, keys)` has given its keys.
  template <class KeysOf, class Visit>
  void run(KeysOf keys_of, Visit visit) const {
    for_each_in_parallel(parts, threads, should_stop, [&](size_t turn, StopCheck& stop_check) {
      const size_t part = parts - 1 - turn;  // The longest sequences go first.
      Keys keys;
      for (int rank = first_of(part), stop = first_of(part + 1); rank < stop; ++rank) {
        keys_of(rank, keys);
        stop_check.tick(Score(keys.size()) * 100);
        visit(part, rank, keys);
      }
    });
  }

  int first_of(size_t part) const { return int(count * part / parts); }

  const int count, threads;
  const size_t parts;
  const std::function<bool()>& should_stop;
};

// Says of a key whether it has been added once, and whether twice. It may say so of a few others too.
class KeyFilter {
 public:
  KeyFilter(size_t expected, bool is_shared) : is_shared_(is_shared) {
    while (size_t(1) << (64 - shift_) < 6 * expected) --shift_;
    const size_t size = size_t(1) << (64 - 5 - shift_);
    std::fill_n(words_ = buffer_.reserve<uint64_t>(size), size, 0);
  }

  void add(const Keys& keys) {
    const int shift = shift_;
    for (uint64_t key : keys) {
      uint64_t &word = words_[key >> shift >> 5], bit = 1ULL << (key >> shift & 31);
      if (!is_shared_) word |= (word & bit) << 32 | bit;
      else if (__atomic_fetch_or(&word, bit, __ATOMIC_RELAXED) & bit) __atomic_fetch_or(&word, bit << 32, __ATOMIC_RELAXED);
    }
  }

  // Drops the keys that have been added fewer `times`, which is 1 or 2.
  void keep(Keys& keys, int times) const {
    const int shift = shift_, half = 32 * (times - 1);
    const uint64_t* const words = words_;
    uint64_t* kept = keys.begin();
    for (uint64_t key : keys) *kept = key, kept += words[key >> shift >> 5] >> (half + (key >> shift & 31)) & 1;
    keys.end_at(kept);
  }

 private:
  const bool is_shared_;  // whether several threads add keys
  int shift_ = 64 - 5;
  Buffer buffer_;
  uint64_t* words_;  // Each has 32 places: once in its low half, and twice in its high half.
};

// Where a set meets itself, a key that occurs once leads nowhere, and most are such. This keeps the others.
class RepeatedKeys {
 public:
  // `keys_of(rank, keys)` gives each sequence's. `expected` is about their number in all.
  template <class KeysOf>
  RepeatedKeys(const KeyPasses& passes, size_t expected, KeysOf keys_of) : places_(passes.count), keys_(passes.parts) {
    KeyFilter filter(expected, passes.parts > 1);
    passes.run(keys_of, [&](size_t, int, Keys& keys) { filter.add(keys); });
    passes.run(keys_of, [&](size_t part, int rank, Keys& keys) {
      filter.keep(keys, 2);
      places_[rank] = {uint32_t(keys_[part].size()), uint16_t(keys.size()), uint16_t(part)};
      keys_[part].insert(keys_[part].end(), keys.begin(), keys.end());
    });
  }

  size_t size() const {
    size_t sum = 0;
    for (const auto& some : keys_) sum += some.size();
    return sum;
  }

  void of(int rank, Keys& keys) const {
    const auto [first, count, part] = places_[rank];
    keys.end_at(std::copy_n(keys_[part].data() + first, count, keys.room(count)));
  }

 private:
  struct Place {
    uint32_t first;
    uint16_t count, part;
  };

  std::vector<Place> places_;
  std::vector<std::vector<uint64_t>> keys_;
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

  // `keys_of(rank, keys)` gives each target's. They must be fewer than 2^32 in all.
  //
  // The keys are first dealt into sections by their highest bits, and each section is then sorted within the
  // cache. Both steps keep the order of the ranks.
  template <class KeysOf>
  Index(KeyMaker maker, const KeyPasses& passes, size_t expected, KeysOf keys_of) : maker(maker) {
    int section_bits = 0;
    while (section_bits < kMostSectionBits && kKeysInSection << section_bits < expected) ++section_bits;
    const size_t sections = size_t(1) << section_bits;
    auto section_of = [section_bits](uint64_t key) { return key >> 1 >> (63 - section_bits); };
    std::vector<uint32_t> places(passes.parts * sections), firsts(sections + 1);
    passes.run(keys_of, [&](size_t part, int, Keys& keys) {
      uint32_t* const counts = &places[part * sections];
      for (uint64_t key : keys) ++counts[section_of(key)];
    });
    uint32_t total = 0;
    for (size_t section = 0; section < sections; firsts[++section] = total) {
      for (size_t part = 0; part < passes.parts; ++part) total += std::exchange(places[part * sections + section], total);
    }

    bucket_bits_ = std::max(section_bits, 4);
    while (size_t(4) << bucket_bits_ < total && bucket_bits_ < section_bits + 16) ++bucket_bits_;
    while (check_bits_ > 0 && uint64_t(passes.count) >> (32 - check_bits_)) --check_bits_;
    const size_t buckets = size_t(1) << (bucket_bits_ - section_bits);  // in each section
    Buffer bucket_buffer;
    uint16_t* const bucket_numbers = bucket_buffer.reserve<uint16_t>(total);
    entries_ = entry_buffer_.reserve<uint32_t>(size_t(total) + Entries::kLanes);
    passes.run(keys_of, [&](size_t part, int rank, Keys& keys) {
      uint32_t *const next = &places[part * sections], *const entries = entries_;
      const uint32_t entry = uint32_t(rank) << check_bits_, checks = (1u << check_bits_) - 1;
      const int shift = 64 - bucket_bits_;
      for (uint64_t key : keys) {
        const uint32_t place = next[section_of(key)]++;
        entries[place] = entry | (key >> kCheckShift & checks), bucket_numbers[place] = uint16_t(key >> shift & (buckets - 1));
      }
    });

    starts_ = start_buffer_.reserve<uint32_t>(sections * buckets + 1);
    starts_[sections * buckets] = total;
    for_each_in_parallel(sections, passes.threads, passes.should_stop, [&](size_t section, StopCheck& stop_check) {
      const uint32_t first = firsts[section], stop = firsts[section + 1];
      uint32_t* const starts = starts_ + section * buckets;
      std::fill_n(starts, buckets, 0);
      for (uint32_t k = first; k < stop; ++k) ++starts[bucket_numbers[k]];
      starts[0] += first, std::partial_sum(starts, starts + buckets, starts);
      const std::vector<uint32_t> dealt(entries_ + first, entries_ + stop);
      for (uint32_t k = stop; k-- > first;) entries_[--starts[bucket_numbers[k]]] = dealt[k - first];
      stop_check.tick(Score(stop - first) * 100);
    });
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
  // A section of so many keys is sorted within the second-level cache. With more sections than these, dealing
  // would write to more places at once than that cache holds.
  static constexpr size_t kKeysInSection = 1 << 15;
  static constexpr int kMostSectionBits = 11, kCheckShift = 20;

  size_t bucket_of(uint64_t key) const { return key >> (64 - bucket_bits_); }
  uint32_t check_of(uint64_t key) const { return key >> kCheckShift & ((1u << check_bits_) - 1); }

  int bucket_bits_ = 4, check_bits_ = 12;
  Buffer start_buffer_, entry_buffer_;
  uint32_t *starts_, *entries_;
};

}  // namespace gpualign
