// Three ways to get a row of substitution scores into vectors.
//
// `load` takes each lane's target letters for one strip, a byte each in a 64-bit word. `row` then
// gives the strip's scores for one query letter a lane. Padding never scores above 0, so in local
// mode it cannot hold the best cell.
#pragma once

#include "../runtime/buffer.h"
#include "../task.h"
#include "simd.h"

namespace gpualign {

inline Code highest_code(const Code* codes, int size) {
  using Block = Code __attribute__((vector_size(16)));
  Code highest = 0;
  if (size < 16) return size ? *std::max_element(codes, codes + size) : 0;
  Block most{}, next;
  for (int k = 0; k < size; k += 16) {
    std::memcpy(&next, codes + std::min(k, size - 16), 16);
    most = most > next ? most : next;
  }
  for (int k = 0; k < 16; ++k) highest = std::max<Code>(highest, most[k]);
  return highest;
}

// One more than the highest code in their queries.
inline int query_letters(const std::vector<Pair>& pairs, bool shared) {
  Code highest = 0;
  for (const Pair& pair : pairs) {
    highest = std::max(highest, highest_code(pair.query, pair.m));
    if (shared) break;
  }
  return highest + 1;
}

inline int longest_query(const std::vector<Pair>& pairs) {
  int longest = 0;
  for (const Pair& pair : pairs) longest = std::max(longest, pair.m);
  return longest;
}

// A task's matrix, and what is special about it.
struct Scoring {
  Rules rules;
  const int* matrix;
  int letters;
  int match, mismatch;
  int plain_letters = 0;  // among codes below this, only equality matters

  explicit Scoring(const Task& task) : Scoring(task.rules, task.matrix) { query_codes_ = task.queries.codes; }

  Scoring(const Rules& rules, const int* matrix)
      : rules(rules), matrix(matrix), letters(int(rules.letters)), match(matrix[0]), mismatch(matrix[1]) {
    while (!rules.profiles && mismatch <= 0 && plain_letters < letters && is_plain(plain_letters))
      ++plain_letters;
    for (int a = 0; a < letters; ++a)
      best_[a] = std::max(*std::max_element(matrix + a * letters, matrix + (a + 1) * letters), 0);
  }

  int at(int a, int b) const { return matrix[a * letters + b]; }

  // Returns the rows of a profile from this one of its codes on, or null if the queries are plain.
  const int* profile_at(const Code* letter) const {
    return rules.profiles ? rules.profile_at(matrix, letter - query_codes_) : nullptr;
  }

  // Returns the scoring of one query. A profile's matrix is its rows, so that its letters are its positions.
  Scoring of_query(const Code* query) const {
    Scoring own = *this;
    if (rules.profiles) own.matrix = profile_at(query);
    return own;
  }

  // Returns the most that this one of the queries' codes adds to a path.
  int best_of(const Code* letter) const {
    const int* const row = profile_at(letter);
    return row ? std::max(*std::max_element(row, row + letters), 0) : best_[*letter];
  }

  bool is_plain(const Pair& pair) const {
    return plain_letters == letters || (highest_code(pair.query, pair.m) < plain_letters &&
                                        highest_code(pair.target, pair.n) < plain_letters);
  }

  // Padding is the code after the last letter.
  GA_INLINE uint64_t word(const Code* codes, int available) const {
    return load_word(codes, available, letters);
  }

 private:
  bool is_plain(int a) const {
    for (int b = 0; b < a; ++b) {
      if (at(a, b) != mismatch || at(b, a) != mismatch) return false;
    }
    return at(a, a) == match;
  }

  int best_[256];
  const Code* query_codes_ = nullptr;
};

// From one word a lane to one vector a column, for lanes of one or two bytes.
template <class T, class Word>
GA_INLINE void transpose_words(Word word, Vec<T> (&columns)[kColumns]) {
  // Two lanes of one byte travel as one of two.
  constexpr int kWide = Vec<int16_t>::kLanes, kSide = 2 / sizeof(T);
  Vec<int16_t> wide[kColumns];
  GA_UNROLL
  for (int k = 0; k < kColumns; ++k) {
    using Bytes = Code __attribute__((vector_size(16)));
    using Words = uint64_t __attribute__((vector_size(16)));
    Bytes blocks[kWide / 8];
    GA_UNROLL
    for (int block = 0; block < kWide / 8; ++block) {
      const int lane = (block * 8 + k) * kSide;
      blocks[block] =
          interleaved(Bytes(Words{word(lane), 0}), Bytes(Words{kSide == 2 ? word(lane + kSide - 1) : 0, 0}));
    }
    wide[k] = load_blocks<int16_t>([&](int block) { return blocks + block; });
  }
  transpose_blocks(wide);
  GA_UNROLL
  for (int c = 0; c < kColumns; ++c) columns[c].raw = typename Vec<T>::Raw(wide[c].raw);
}

template <class T>
GA_NOINLINE void split_columns(const uint64_t* words, Vec<T> (&columns)[kColumns]) {
  if constexpr (sizeof(T) <= 2) {
    transpose_words([&](int lane) { return words[lane]; }, columns);
  } else {
    const Code* bytes = reinterpret_cast<const Code*>(words);
    for (int lane = 0; lane < Vec<T>::kLanes; ++lane) {
      for (int c = 0; c < kColumns; ++c) columns[c].raw[lane] = bytes[lane * kColumns + c];
    }
  }
}

// The tilted matrix in lane type T, for looking up a strip's worth of target letters at a time.
template <class T>
class LaneMatrix {
 public:
  LaneMatrix(const Scoring& scoring, int query_letters)
      : LaneMatrix(scoring, query_letters, scoring.rules.tilted(0)) {}

  // Each score is raised by `lift`.
  GA_NOINLINE LaneMatrix(const Scoring& scoring, int query_letters, Score lift)
      : stride_(scoring.letters / 32 * 32 + 32), entries_(query_letters * stride_, T(scoring.rules.lowest)) {
    for (int a = 0; a < query_letters; ++a) {
      for (int b = 0; b < scoring.letters; ++b) entries_[a * stride_ + b] = T(scoring.at(a, b) + lift);
    }
  }

  const T* row(int letter) const { return entries_.data() + size_t(letter) * stride_; }

  // out[a * kColumns + k] becomes the score of query letter `from + a` against each lane of targets[k]. It
  // takes at `most` so many letters.
  GA_NOINLINE void tabulate(const Vec<T> (&targets)[kColumns], Vec<T>* __restrict out, int from = 0,
                            int most = 1 << 16) const {
    const T *const first = row(from), *const end = row(std::min(from + most, int(entries_.size()) / stride_));
    if constexpr (sizeof(T) <= 2) {
      // Four columns at a time, so that what a look-up makes of their letters stays in registers.
      for (int half = 0; half < kColumns; half += 4) {
        for (int part = 0; part < stride_; part += 32) {
          Vec<T> some[4];
          GA_UNROLL
          for (int k = 0; k < 4; ++k) some[k].raw = targets[half + k].raw & 31;
          Vec<T>* scores = out + half;
          for (const T* row = first; part == 0 && row < end; row += stride_, scores += kColumns) {
            GA_UNROLL
            for (int k = 0; k < 4; ++k) scores[k] = look_up(row, some[k]);
          }
          for (const T* row = first; part > 0 && row < end; row += stride_, scores += kColumns) {
            for (int k = 0; k < 4; ++k)
              scores[k] = select((targets[half + k].raw & T(0xe0)) == T(part), look_up(row + part, some[k]),
                                 scores[k]);
          }
        }
      }
    } else {
      for (const T* row = first; row < end; row += stride_, out += kColumns) {
        for (int k = 0; k < kColumns; ++k) {
          for (int lane = 0; lane < Vec<T>::kLanes; ++lane) out[k].raw[lane] = row[Code(targets[k][lane])];
        }
      }
    }
  }

 private:
  int stride_;
  std::vector<T> entries_;
};

// All lanes have the same query, so a row's scores are ready in a table.
template <class T>
class SharedQuery {
 public:
  using Letter = Code;
  static constexpr bool kShared = true;
  static constexpr int kWidth = kAtOnce;  // how many columns to take at a time

  SharedQuery(const Scoring& scoring, int query_letters, Buffer& buffer)
      : matrix_(scoring, query_letters), profile_(buffer.reserve<Vec<T>>(query_letters * kColumns)) {}

  void load(const uint64_t* words) {
    Vec<T> columns[kColumns];
    split_columns(words, columns);
    matrix_.tabulate(columns, profile_);
  }

  struct Rows {
    const Vec<T>* profile;
    GA_INLINE const Vec<T>* row(uint16_t letter) const { return profile + size_t(letter) * kColumns; }
  };
  // A copy, which no store of the sweep can change.
  GA_INLINE Rows rows() const { return {profile_}; }
  GA_INLINE const Vec<T>* row(Code letter) const { return rows().row(letter); }

 private:
  LaneMatrix<T> matrix_;
  Vec<T>* profile_;
};

// Each lane has its own query, and letters are either equal or not.
template <class T>
class Comparing {
 public:
  static constexpr bool kShared = false;
  static constexpr int kWidth = kAtOnce;
  using Letter = T;
  static constexpr T kPadding = T(-1);
  static T encode(Code letter) { return letter; }

  Comparing(const Scoring& scoring, int, Buffer&)
      : match_(Vec<T>::all(scoring.rules.tilted(scoring.match))),
        mismatch_(Vec<T>::all(scoring.rules.tilted(scoring.mismatch))) {}

  void load(const uint64_t* words) { split_columns(words, columns_); }

  struct Row {
    const Vec<T>* columns;
    Vec<T> letters, match, mismatch;
    GA_INLINE Vec<T> operator[](int c) const {
      return select(letters.raw == columns[c].raw, match, mismatch);
    }
  };
  GA_INLINE Comparing rows() const { return *this; }
  GA_INLINE Row row(const T* letters) const { return {columns_, Vec<T>::load(letters), match_, mismatch_}; }

 private:
  Vec<T> columns_[kColumns], match_, mismatch_;
};

// Each lane has its own query, under any matrix. The table holds, for each query letter and lane,
// that lane's eight scores side by side. A row fetches one such run a lane and transposes them.
template <class T>
class Gathering {
  static constexpr int kLanes = Vec<T>::kLanes;

 public:
  static constexpr bool kShared = false;
  static constexpr int kWidth = kColumns;
  using Letter = std::conditional_t<sizeof(T) == 1, int16_t, T>;
  static constexpr Letter kPadding = 0;
  // A letter is the place of its part of the table, in units of eight bytes, which x86 can scale by.
  static Letter encode(int letter) { return Letter((letter + 1) * kVectorBytes); }
  static constexpr int kMostLetters = 512;  // The table holds so many at a time, whose places fit 16 bits.

  Gathering(const Scoring& scoring, int query_letters, Buffer& buffer)
      : matrix_(scoring, query_letters),
        table_(buffer.reserve<Vec<T>>((std::min(query_letters, kMostLetters) + 1) * kColumns)) {
    std::fill_n(table_, kColumns, Vec<T>::all(scoring.rules.lowest));
  }

  // The table then has so many letters `from` this one on, which count from 0.
  void load(const uint64_t* words, int from = 0, int count = kMostLetters) {
    T letters[kColumns * kLanes];
    std::copy_n(reinterpret_cast<const Code*>(words), kColumns * kLanes, letters);
    Vec<T> targets[kColumns];
    std::memcpy(targets, letters, sizeof targets);
    matrix_.tabulate(targets, table_ + kColumns, from, count);
  }

  struct Row {
    Vec<T> scores[kColumns];
    GA_INLINE Vec<T> operator[](int c) const { return scores[c]; }
  };
  struct Rows {
    const Vec<T>* table;
    GA_INLINE Row row(const Letter* letters) const { return gathered(table, letters); }
  };
  GA_INLINE Rows rows() const { return {table_}; }
  GA_INLINE Row row(const Letter* letters) const { return gathered(table_, letters); }

 private:
  GA_INLINE static Row gathered(const Vec<T>* table, const Letter* letters) {
    auto run = [&](int lane) {
      return reinterpret_cast<const char*>(table) + size_t(uint16_t(letters[lane])) * 8 +
             lane * kColumns * sizeof(T);
    };
    Row row;
    if constexpr (sizeof(T) == 1) {
      transpose_words(
          [&](int lane) { return load_word(reinterpret_cast<const Code*>(run(lane)), kColumns, 0); },
          row.scores);
    } else if constexpr (sizeof(T) == 2) {
      GA_UNROLL
      for (int k = 0; k < kColumns; ++k)
        row.scores[k] = load_blocks<T>([&](int block) { return run(block * 8 + k); });
      transpose_blocks(row.scores);
    } else {
      T scores[kColumns][kLanes];
      for (int lane = 0; lane < kLanes; ++lane) {
        for (int c = 0; c < kColumns; ++c)
          std::memcpy(&scores[c][lane], run(lane) + c * sizeof(T), sizeof(T));
      }
      std::memcpy(row.scores, scores, sizeof scores);
    }
    return row;
  }

  LaneMatrix<T> matrix_;
  Vec<T>* table_;
};

}  // namespace gpualign
