// The passes over every byte of an input, on threads: cutting it into records, encoding, and finding copies.
#pragma once

#include <optional>
#include <string_view>

#include "../runtime/buffer.h"
#include "../task.h"

namespace gpualign {

// Strings end to end, as in an Arrow column.
struct TextColumn {
  std::vector<int64_t> offsets{0};
  Code* bytes = nullptr;
  Buffer buffer;

  void allocate(size_t size) { bytes = buffer.reserve<Code>(size); }
};

// Strings may lie anywhere in memory, so a loop over them asks for each one this many turns early.
constexpr size_t kStringsAhead = 16;

TextColumn joined(const std::vector<std::string_view>& strings);

// Writes out numbers that are not negative.
TextColumn decimals(const int64_t* numbers, size_t count);

// Headers and qualities keep their line ends, and letters have none.
struct TextRecords {
  TextColumn ids, letters, headers, qualities;
  size_t used = 0;  // The records take so many bytes of the text.
};

// Cuts the whole records out of FASTA, or of FASTQ with four lines each. Returns nothing unless there are
// some and all are plain: with ASCII ids, headers of at most `longest_header` bytes, and only letters, gaps
// and stops as letters. The general parsers deal with all else, and word the errors.
std::optional<TextRecords> plain_records(const Code* text, size_t size, bool is_fastq, size_t longest_header,
                                         int threads);

// codes[k] = table[letters[k]]
void encode(const Code* table, const Code* letters, size_t size, Code* codes, int threads);

// Sets present[c] for each code c that occurs.
void find_codes(const Code* codes, size_t size, bool* present, int threads);

// Returns the bytes that are not among the `usual` ones. It is quick where nearly all are.
std::string bytes_other_than(std::string_view usual, const Code* bytes, size_t size);

// Writes for each string the index of the first that equals it.
void find_first_copies(Sequences strings, int64_t count, int64_t* firsts, int threads);

}  // namespace gpualign
