// The keys that similar sequences must share, and passes over those of a whole set.
//
// Words: cut the query into words that do not overlap. An edit breaks one at most, and a word that is
// not broken occurs in the target. So of any b + c words, a target within b edits has c. Under a floor on the
// score, each word has a weight, the least that breaking it loses, and the missing words weigh no more than
// the spare score.
//
// Deletions: drop the letters of both sequences that a path does not match, and the two are equal. So
// within d edits, some d letters or fewer dropped from each leave one string.
#pragma once

#include <array>

#include "../edits/matching.h"
#include "../runtime/buffer.h"
#include "../runtime/threads.h"
#include "../simd/simd.h"

namespace gpualign {

// A list of keys, which unlike a vector grows without being filled.
class Keys {
 public:
  uint64_t* room(size_t count) { return first_ = stop_ = buffer_.reserve<uint64_t>(count + 1); }
  // Stands for keys that are held elsewhere, and that must not be changed.
  void view(const uint64_t* first, size_t count) { stop_ = (first_ = const_cast<uint64_t*>(first)) + count; }
  void end_at(uint64_t* stop) { stop_ = stop; }

  template <class Wanted>
  GA_INLINE void keep(Wanted is_wanted) {
    uint64_t* kept = first_;
    for (uint64_t key : *this) *kept = key, kept += is_wanted(key);
    stop_ = kept;
  }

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
    for (int k = 0; k < word && target.length >= word; ++k)
      hash = hash * kBase + target.codes[k] + 1, leaving *= kBase;
    if (target.length >= word) *out++ = mixed(hash);
    for (int j = word, size = word; j < target.length; ++j) {
      hash = hash * kBase + (target.codes[j] + 1 - leaving * (target.codes[j - size] + 1));
      *out++ = mixed(hash);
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
  static constexpr uint64_t kBase = 0x9e3779b97f4a7c15;

  static constexpr uint64_t mixed(uint64_t hash) { return (hash ^ hash >> 32) * kBase; }

  // The key of a short string is the sum of its codes, each one more and times the weight of its place. So a
  // deletion that moves one letter on changes one term.
  uint64_t* with_deletions(Sequence sequence, uint64_t* out) const {
    static constexpr auto kWeights = [] {
      std::array<uint64_t, kLongestDeleted> weights{};
      uint64_t state = 0;
      for (uint64_t& weight : weights) weight = mixed(mixed(state += kBase)) | 1;
      return weights;
    }();
    const int m = sequence.length;
    const Code* codes = sequence.codes;
    uint64_t whole = 0;
    for (int i = 0; i < m; ++i) whole += kWeights[i] * (codes[i] + 1);
    *out++ = whole;
    if (!m || !deletions) return out;
    // Deletions move from the end to the start. Within a run of one letter it is no matter which goes.
    auto step = [&](int i) { return uint64_t(codes[i] - codes[i - 1]); };
    uint64_t key = *out++ = whole - kWeights[m - 1] * (codes[m - 1] + 1);
    for (int i = m - 1; i > 0; --i) *out = key += kWeights[i - 1] * step(i), out += step(i) != 0;
    if (m < 2 || deletions < 2) return out;
    uint64_t adjacent = whole - kWeights[m - 1] * (codes[m - 1] + 1) - kWeights[m - 2] * (codes[m - 2] + 1);
    for (int j = m - 1; j > 0; --j) {
      // This has letters j - 1 and j deleted. If j + 1 equals j, the last round has made every such key.
      if (j < m - 1) adjacent += kWeights[j - 1] * uint64_t(codes[j + 1] - codes[j - 1]);
      if (j < m - 1 && !step(j + 1)) continue;
      key = *out++ = adjacent;
      for (int i = j - 1; i > 0; --i) *out = key += kWeights[i - 1] * step(i), out += step(i) != 0;
    }
    return out;
  }
};

// Runs passes over the keys of a set of sequences, on threads. Each part is a run of consecutive ranks.
struct KeyPasses {
  // A part has at least this many keys, which take far longer than handing it out.
  static constexpr size_t kFewestKeys = 1 << 15;
  static constexpr int kAhead = 2;

  KeyPasses(int count, size_t keys, int threads, const std::function<bool()>& should_stop)
      : count(count),
        threads(threads),
        parts(threads > 1 ? std::clamp<size_t>(keys / kFewestKeys, 1, std::min(8 * threads, 512)) : 1),
        should_stop(should_stop) {}

  // Calls `visit(part, rank, keys)` for each rank, once `keys_of(rank, keys)` has given its keys. That is
  // called a few ranks earlier, so that whatever it asks of memory has time to come.
  template <class KeysOf, class Visit>
  void run(KeysOf keys_of, Visit visit) const {
    for_each_in_parallel(parts, threads, should_stop, [&](size_t turn, StopCheck& stop_check) {
      const size_t part = parts - 1 - turn;  // The longest sequences go first.
      Keys ring[kAhead];
      for (int first = first_of(part), stop = first_of(part + 1), rank = first; rank < stop + kAhead;
           ++rank) {
        Keys& keys = ring[rank % kAhead];
        if (rank - kAhead >= first)
          stop_check.tick(Score(keys.size()) * 100), visit(part, rank - kAhead, keys);
        if (rank < stop) keys_of(rank, keys);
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
    while (size_t(32) << (64 - shift_) < 4 * expected) --shift_;
    const size_t size = size_t(1) << (64 - shift_);
    std::fill_n(words_ = buffer_.reserve<uint64_t>(size), size, 0);
  }

  void prepare(const Keys& keys) const {
    for (uint64_t key : keys) prefetch(words_ + (key >> shift_));
  }

  void add(const Keys& keys) { is_shared_ ? add<true>(keys) : add<false>(keys); }

  // Drops the keys that have been added fewer `times`, which is 1 or 2.
  void keep(Keys& keys, int times) const {
    const int shift = shift_, half = 32 * (times - 1);
    const uint64_t* const words = words_;
    keys.keep([=](uint64_t key) { return !(bits_of(key) << half & ~words[key >> shift]); });
  }

 private:
  static uint64_t bits_of(uint64_t key) { return 1ULL << (key >> 10 & 31) | 1ULL << (key >> 15 & 31); }

  template <bool IsShared>
  void add(const Keys& keys) {
    const int shift = shift_;
    uint64_t* const words = words_;
    for (uint64_t key : keys) {
      uint64_t &word = words[key >> shift], bits = bits_of(key);
      if constexpr (!IsShared) word |= bits | (bits & ~word ? 0 : bits << 32);
      else if (!(bits & ~__atomic_fetch_or(&word, bits, __ATOMIC_RELAXED)))
        __atomic_fetch_or(&word, bits << 32, __ATOMIC_RELAXED);
    }
  }

  const bool is_shared_;  // whether several threads add keys
  int shift_ = 63;
  Buffer buffer_;
  uint64_t* words_;  // A key has two bits in the low half of one for once, and in the high half for twice.
};

// Where a set meets itself, a key that occurs once leads nowhere, and most are such. This keeps the others.
class RepeatedKeys {
 public:
  // `keys_of(rank, keys)` gives each sequence's. `expected` is about their number in all.
  template <class KeysOf>
  RepeatedKeys(const KeyPasses& passes, size_t expected, KeysOf keys_of)
      : places_(passes.count), keys_(passes.parts) {
    KeyFilter filter(expected, passes.parts > 1);
    auto prepared = [&](int rank, Keys& keys) { keys_of(rank, keys), filter.prepare(keys); };
    passes.run(prepared, [&](size_t, int, Keys& keys) { filter.add(keys); });
    for (auto& some : keys_) some.reserve(expected / passes.parts / 3);
    passes.run(prepared, [&](size_t part, int rank, Keys& keys) {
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
    keys.view(keys_[part].data() + first, count);
  }

 private:
  struct Place {
    uint32_t first;
    uint16_t count, part;
  };

  std::vector<Place> places_;
  std::vector<std::vector<uint64_t>> keys_;
};

}  // namespace gpualign
