// An index that says which targets have a key. Keys are hashes, so a list may name more targets than have it,
// but never fewer.
#pragma once

#include <numeric>

#include "keys.h"

namespace gpualign {

// An entry is a target's rank, above a few further bits of the key. Each list ascends. In an index of
// deletions, whose keys already tell the length, a target's rank is just its number.
class Index {
  using Entries = Vec<uint32_t>;

 public:
  struct List {
    const uint32_t *first, *stop;
    uint32_t check;
    int weight;

    size_t size() const { return stop - first; }
  };

  // `keys_of(rank, keys)` gives each target's, which must be fewer than 2^32 in all. If there is a filter of
  // `wanted` keys, only those get an entry.
  //
  // The keys are first dealt into sections by their highest bits, and each section is then sorted within the
  // cache. Both steps keep the order of the ranks.
  template <class KeysOf>
  Index(KeyMaker maker, const KeyPasses& passes, size_t expected, KeysOf keys_of,
        const KeyFilter* wanted = nullptr)
      : maker(maker) {
    while (section_bits_ < kMostSectionBits && kKeysInSection << section_bits_ < expected) ++section_bits_;
    const size_t sections = size_t(1) << section_bits_;
    std::vector<uint32_t> places(passes.parts * sections), firsts(sections + 1);
    // Calls `visit(rank, keys, place of each section)` with the keys of the sections from `from` up to `to`.
    auto run = [&](size_t from, size_t to, auto visit) {
      auto some_of = [&](int rank, Keys& keys) {
        keys_of(rank, keys);
        if (to - from < sections)
          keys.keep(
              [&, bits = section_bits_](uint64_t key) { return section_of(key, bits) - from < to - from; });
        if (wanted) wanted->prepare(keys);
      };
      passes.run(some_of, [&](size_t part, int rank, Keys& keys) {
        if (wanted) wanted->keep(keys, 1);
        visit(rank, keys, &places[part * sections]);
      });
    };
    run(0, sections, [bits = section_bits_](int, const Keys& keys, uint32_t* counts) {
      for (uint64_t key : keys) ++counts[section_of(key, bits)];
    });
    uint32_t total = 0;
    for (size_t section = 0; section < sections; firsts[++section] = total) {
      for (size_t part = 0; part < passes.parts; ++part)
        total += std::exchange(places[part * sections + section], total);
    }
    allocate(total, passes.count);

    const size_t rounds = maker.word ? std::min<size_t>(total / kMostInRound + 1, sections) : 1;
    for (size_t round = 0; round < rounds; ++round) {
      const size_t from = sections * round / rounds, to = sections * (round + 1) / rounds;
      Buffer buffer;
      uint16_t* const buckets = buffer.reserve<uint16_t>(firsts[to] - firsts[from]);
      run(from, to,
          [&](int rank, const Keys& keys, uint32_t* next) { deal(rank, keys, next, buckets, firsts[from]); });
      for_each_in_parallel(to - from, passes.threads, passes.should_stop,
                           [&](size_t k, StopCheck& stop_check) {
                             const uint32_t first = firsts[from + k], count = firsts[from + k + 1] - first;
                             sort_section(from + k, first, count, buckets + (first - firsts[from]));
                             stop_check.tick(Score(count) * 100);
                           });
    }
  }

  void prepare(const Keys& keys) const {
    for (uint64_t key : keys) prefetch(starts_ + bucket_of(key));
  }

  // Finds for each key the entries of ranks from `first` up to `stop`, and perhaps a few more.
  void look_up(const Keys& keys, int first, int stop, std::vector<List>& lists) const {
    lists.resize(keys.size());
    for (size_t k = 0; k < keys.size(); ++k) {
      const uint32_t* start = starts_ + bucket_of(keys.begin()[k]);
      lists[k] = {entries_ + start[0], entries_ + start[1], check_of(keys.begin()[k]), 1};
      prefetch(lists[k].first), prefetch(lists[k].first + Entries::kLanes - 1);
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
  // While entries are dealt, each needs two more bytes. A large index is made in rounds, to bound those.
  static constexpr size_t kMostInRound = 1 << 26;

  static size_t section_of(uint64_t key, int bits) { return key >> 1 >> (63 - bits); }
  size_t buckets_in_section() const { return size_t(1) << (bucket_bits_ - section_bits_); }

  // A bucket gets up to four entries. In a large index it gets twice as many, which one vector still reads.
  void allocate(uint32_t entries, int ranks) {
    bucket_bits_ = std::max(section_bits_, 4);
    while (size_t(entries > kMostInRound ? 8 : 4) << bucket_bits_ < entries &&
           bucket_bits_ < section_bits_ + 16)
      ++bucket_bits_;
    while (check_bits_ > 0 && uint64_t(ranks) >> (32 - check_bits_)) --check_bits_;
    entries_ = entry_buffer_.reserve<uint32_t>(size_t(entries) + Entries::kLanes);
    starts_ = start_buffer_.reserve<uint32_t>((size_t(1) << bucket_bits_) + 1);
    starts_[size_t(1) << bucket_bits_] = entries;
  }

  // `buckets` gets each entry's bucket within its section, and begins with that of entry `first`.
  void deal(int rank, const Keys& keys, uint32_t* next, uint16_t* buckets, uint32_t first) {
    uint32_t* const entries = entries_;
    const uint32_t entry = uint32_t(rank) << check_bits_, checks = (1u << check_bits_) - 1,
                   mask = uint32_t(buckets_in_section() - 1);
    const int shift = 64 - bucket_bits_, bits = section_bits_;
    for (uint64_t key : keys) {
      const uint32_t place = next[section_of(key, bits)]++;
      entries[place] = entry | (key >> kCheckShift & checks),
      buckets[place - first] = uint16_t(key >> shift & mask);
    }
  }

  void sort_section(size_t section, uint32_t first, uint32_t count, const uint16_t* buckets) {
    uint32_t *const starts = starts_ + section * buckets_in_section(), *const entries = entries_;
    std::fill_n(starts, buckets_in_section(), 0);
    for (uint32_t k = 0; k < count; ++k) ++starts[buckets[k]];
    starts[0] += first, std::partial_sum(starts, starts + buckets_in_section(), starts);
    const std::vector<uint32_t> dealt(entries + first, entries + first + count);
    for (uint32_t k = count; k-- > 0;) entries[--starts[buckets[k]]] = dealt[k];
  }

  size_t bucket_of(uint64_t key) const { return key >> (64 - bucket_bits_); }
  uint32_t check_of(uint64_t key) const { return key >> kCheckShift & ((1u << check_bits_) - 1); }

  int section_bits_ = 0, bucket_bits_ = 4, check_bits_ = 12;
  Buffer start_buffer_, entry_buffer_;
  uint32_t *starts_, *entries_;
};

}  // namespace gpualign
