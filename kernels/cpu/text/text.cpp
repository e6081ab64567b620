#include "text.h"

#include <charconv>
#include <numeric>

#include "../runtime/threads.h"
#include "../simd/simd.h"

namespace gpualign {
namespace {

// A thread takes this many bytes at a time, which take longer than it does to wake.
constexpr size_t kBytesAtOnce = 1 << 18;

// Calls `work(part, first, stop)` for even parts of `count` items, which have so many bytes in all.
template <class Work>
void in_parts(size_t count, size_t bytes, int threads, Work work) {
  const size_t parts = bytes / kBytesAtOnce + 1;
  for_each_in_parallel(parts, threads, {},
                       [&](size_t k, StopCheck&) { work(k, count * k / parts, count * (k + 1) / parts); });
}

// Returns where each line starts, and where the last whole one ends.
std::vector<size_t> line_starts(const Code* text, size_t size, int threads) {
  std::vector<std::vector<size_t>> parts(size / kBytesAtOnce + 1);
  in_parts(size, size, threads, [&](size_t part, size_t first, size_t stop) {
    for (const void* end; first < stop && (end = std::memchr(text + first, '\n', stop - first));)
      parts[part].push_back(first = static_cast<const Code*>(end) - text + 1);
  });
  std::vector<size_t> starts{0};
  for (const auto& some : parts) starts.insert(starts.end(), some.begin(), some.end());
  return starts;
}

// Lists the stretches of a text that make up a column, and then copies them.
class Stretches {
 public:
  explicit Stretches(TextColumn& column) : column_(column) {}

  void add(size_t first, size_t stop) { stretches_.push_back({first, size_}), size_ += stop - first; }
  void end_string() { column_.offsets.push_back(size_); }

  // Says whether every byte `is_allowed`.
  template <class Allowed>
  bool copy(const Code* text, int threads, Allowed is_allowed) {
    column_.allocate(size_);
    const size_t count = stretches_.size();
    stretches_.push_back({0, size_});
    std::atomic<bool> are_allowed{true};
    in_parts(count, size_, threads, [&](size_t, size_t first, size_t stop) {
      Code *const bytes = column_.bytes, refused = 0;
      for (const Stretch *each = &stretches_[first], *end = &stretches_[stop]; each < end; ++each)
        std::memcpy(bytes + each->to, text + each->from, each[1].to - each->to);
      for (size_t k = stretches_[first].to, end = stretches_[stop].to; k < end; ++k)
        refused |= !is_allowed(bytes[k]);
      if (refused) are_allowed = false;
    });
    return are_allowed;
  }

 private:
  struct Stretch {
    size_t from, to;
  };

  TextColumn& column_;
  std::vector<Stretch> stretches_;
  size_t size_ = 0;
};

class RecordCutter {
 public:
  RecordCutter(const Code* text, size_t size, size_t longest_header, int threads)
      : text_(text),
        longest_header_(longest_header),
        threads_(threads),
        starts_(line_starts(text, size, threads)) {}

  std::optional<TextRecords> run(bool is_fastq) {
    auto is_letter = [](Code c) {
      return (Code(c - 'A') <= 'z' - 'A') | (c == '*') | (c == '-') | (c == '.');
    };
    auto is_quality = [](Code c) { return (Code(c - '!') <= '~' - '!') | (c == '\n'); };
    const bool is_plain = (is_fastq ? cut_fastq() : cut_fasta()) && records_.used &&
                          letters_.copy(text_, threads_, is_letter) &&
                          qualities_.copy(text_, threads_, is_quality) &&
                          ids_.copy(text_, threads_, [](Code c) { return c < 128; }) &&
                          headers_.copy(text_, threads_, [](Code) { return true; });
    return is_plain ? std::optional(std::move(records_)) : std::nullopt;
  }

 private:
  size_t size_of(size_t line) const { return starts_[line + 1] - starts_[line]; }
  Code initial(size_t line) const { return text_[starts_[line]]; }

  // The id is the first word after the header's mark.
  bool add_header(size_t line) {
    auto is_space = [](Code c) { return c == ' ' || Code(c - '\t') <= '\r' - '\t'; };
    const Code *const stop = text_ + starts_[line + 1], *const word = std::find_if_not(
                                                            text_ + starts_[line] + 1, stop, is_space);
    ids_.add(word - text_, std::find_if(word, stop, is_space) - text_), ids_.end_string();
    headers_.add(starts_[line], starts_[line + 1]), headers_.end_string();
    return size_of(line) <= longest_header_;
  }

  bool cut_fasta() {
    const size_t lines = starts_.size() - 1;
    for (size_t line = 0; line < lines; letters_.end_string()) {
      if (initial(line) != '>' || !add_header(line)) return false;
      for (++line; line < lines && initial(line) != '>'; ++line)
        letters_.add(starts_[line], starts_[line + 1] - 1);
    }
    records_.used = starts_.back();
    return true;
  }

  bool cut_fastq() {
    for (size_t line = 0; line + 4 < starts_.size(); line += 4) {
      const size_t title = size_of(line), repeated = size_of(line + 2);
      if (initial(line) != '@' || initial(line + 2) != '+' || size_of(line + 1) != size_of(line + 3))
        return false;
      if (repeated > 2 && (repeated != title ||
                           std::memcmp(text_ + starts_[line] + 1, text_ + starts_[line + 2] + 1, title - 1)))
        return false;
      if (!add_header(line)) return false;
      letters_.add(starts_[line + 1], starts_[line + 2] - 1), letters_.end_string();
      qualities_.add(starts_[line + 3], records_.used = starts_[line + 4]), qualities_.end_string();
    }
    return true;
  }

  const Code* const text_;
  const size_t longest_header_;
  const int threads_;
  const std::vector<size_t> starts_;
  TextRecords records_;
  Stretches ids_{records_.ids}, letters_{records_.letters}, headers_{records_.headers},
      qualities_{records_.qualities};
};

// A section of so many strings is searched within the second-level cache. With more sections than these,
// dealing would write to more places at once than that cache holds.
constexpr int64_t kStringsInSection = 1 << 13, kMostSections = 1 << 11;

struct Hashed {
  uint64_t hash;
  int64_t index;
};

uint64_t hash_of(const Code* bytes, int size) {
  uint64_t hash = size;
  for (int done = 0; done < size; done += 8) {
    hash = (hash ^ load_word(bytes + done, size - done, 0)) * 0x9e3779b97f4a7c15;
    hash ^= hash >> 32;
  }
  return hash;
}

// Does the work of `find_first_copies` for some of the strings, which are in order.
void find_first_among(Sequences strings, const Hashed* first, const Hashed* stop, int64_t* firsts) {
  size_t size = 1;
  while (size < 2 * size_t(stop - first)) size *= 2;
  std::vector<const Hashed*> table(size);
  auto is_other = [&](const Hashed& a, const Hashed& b) {
    return a.hash != b.hash || !std::equal(strings.at(a.index), strings.at(a.index + 1), strings.at(b.index),
                                           strings.at(b.index + 1));
  };
  for (const Hashed* each = first; each < stop; ++each) {
    size_t slot = each->hash & (size - 1);
    while (table[slot] && is_other(*table[slot], *each)) slot = (slot + 1) & (size - 1);
    if (!table[slot]) table[slot] = each;
    firsts[each->index] = table[slot]->index;
  }
}

}  // namespace

std::optional<TextRecords> plain_records(const Code* text, size_t size, bool is_fastq, size_t longest_header,
                                         int threads) {
  return RecordCutter(text, size, longest_header, threads).run(is_fastq);
}

TextColumn joined(const std::vector<std::string_view>& strings) {
  TextColumn column;
  column.offsets.reserve(strings.size() + 1);
  for (const auto& each : strings) column.offsets.push_back(column.offsets.back() + each.size());
  column.allocate(column.offsets.back());
  for (size_t k = 0; k < strings.size(); ++k) {
    prefetch(strings[std::min(k + kStringsAhead, strings.size() - 1)].data());
    std::memcpy(column.bytes + column.offsets[k], strings[k].data(), strings[k].size());
  }
  return column;
}

TextColumn decimals(const int64_t* numbers, size_t count) {
  size_t digits = 1;
  for (int64_t highest = count ? *std::max_element(numbers, numbers + count) : 0; highest /= 10;) ++digits;
  TextColumn column;
  column.offsets.resize(count + 1), column.allocate(count * digits);
  char *const first = reinterpret_cast<char*>(column.bytes), *next = first;
  for (size_t k = 0; k < count; ++k)
    column.offsets[k + 1] = (next = std::to_chars(next, next + digits, uint64_t(numbers[k])).ptr) - first;
  return column;
}

// Where case does not matter, a letter's last five bits tell it.
void encode(const Code* table, const Code* letters, size_t size, Code* codes, int threads) {
  using Bytes = Vec<int8_t>;
  const bool ignores_case = std::equal(table + 64, table + 96, table + 96);
  int8_t by_last_bits[32];
  std::memcpy(by_last_bits, table + 64, sizeof by_last_bits);
  in_parts(size, size / 4, threads, [=](size_t, size_t k, size_t end) {
    while (k < end) {
      const size_t stop = std::min(k + kVectorBytes, end);
      if (ignores_case && stop - k == kVectorBytes &&
          !any_at_least(Bytes::all(63), Bytes::load(letters + k))) {
        look_up(by_last_bits, Bytes{Bytes::load(letters + k).raw & 31}).store(codes + k);
        k = stop;
      }
      for (; k < stop; ++k) codes[k] = table[letters[k]];
    }
  });
}

void find_codes(const Code* codes, size_t size, bool* present, int threads) {
  std::mutex mutex;
  in_parts(size, size, threads, [&](size_t, size_t first, size_t stop) {
    using Bytes = Vec<uint8_t>;
    uint8_t seen[256] = {};
    for (size_t k = first; k < stop;) {
      // Most vectors have only low codes that have been seen already.
      if (const size_t next = k + kVectorBytes; next <= stop) {
        const Bytes some = Bytes::load(codes + k), known = look_up(seen, Bytes{some.raw & 31});
        if (!any_at_least(Bytes{some.raw | (known.raw - 1)}, Bytes::all(32))) {
          k = next;
          continue;
        }
      }
      for (const size_t end = std::min(k + kVectorBytes, stop); k < end; ++k) seen[codes[k]] = 1;
    }
    std::lock_guard lock(mutex);
    for (int code = 0; code < 256; ++code) present[code] |= seen[code];
  });
}

std::string bytes_other_than(std::string_view usual, const Code* bytes, size_t size) {
  using Bytes = Vec<uint8_t>;
  // For each value of the last five bits, these have two usual bytes, which serves a letter's two cases.
  bool is_usual[256] = {};
  Code known[2][32];
  for (int k = 0; k < 32; ++k) known[0][k] = known[1][k] = Code(k + 1);
  for (Code each : usual) is_usual[each] = true, known[each >> 5 & 1][each & 31] = each;
  std::string others;
  for (size_t k = 0; k < size;) {
    const size_t stop = std::min(k + kVectorBytes, size);
    if (stop - k == kVectorBytes) {
      const Bytes some = Bytes::load(bytes + k), last{some.raw & 31};
      const Bytes first{some.raw ^ look_up(known[0], last).raw},
          second{some.raw ^ look_up(known[1], last).raw};
      if (!any_at_least(min(first, second), Bytes::all(1))) k = stop;
    }
    for (; k < stop; ++k) {
      if (!is_usual[bytes[k]]) others += char(bytes[k]);
    }
  }
  return others;
}

// Equal strings have one hash, so the strings are dealt by its highest bits into sections, and each section
// is then searched by itself, within the cache.
void find_first_copies(Sequences strings, int64_t count, int64_t* firsts, int threads) {
  auto* const hashes = reinterpret_cast<uint64_t*>(firsts);  // They are needed only until they are dealt.
  in_parts(count, strings.offsets[count] + 8 * count, threads, [&](size_t, size_t first, size_t stop) {
    for (size_t k = first; k < stop; ++k) hashes[k] = hash_of(strings.at(k), strings.length(k));
  });
  const size_t sections = std::min(count / kStringsInSection + 1, kMostSections);
  auto section_of = [&](int64_t k) { return (hashes[k] >> 32) * sections >> 32; };
  std::vector<size_t> starts(sections + 1);
  for (int64_t k = 0; k < count; ++k) ++starts[section_of(k)];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Buffer buffer;
  Hashed* const dealt = buffer.reserve<Hashed>(count);
  for (int64_t k = count; k-- > 0;) dealt[--starts[section_of(k)]] = {hashes[k], k};
  for_each_in_parallel(sections, threads, {}, [&](size_t section, StopCheck&) {
    find_first_among(strings, dealt + starts[section], dealt + starts[section + 1], firsts);
  });
}

}  // namespace gpualign
