// Vectors of the widest kind that this build's instruction set has. Only this file names one.
#pragma once

#include <cstdint>
#include <cstring>
#include <tuple>
#include <type_traits>
#include <utility>

#include "../../recurrence.h"

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define GA_NOINLINE __attribute__((noinline))

namespace gpualign {

#if defined(__AVX512BW__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

#if defined(__AVX512BW__) || defined(__aarch64__)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif

// Columns in a strip. Two registers each leave room for constants where there are 32 registers,
// and a lane's letters for one strip fill one 64-bit word.
constexpr int kColumns = 8;
// Where there are only 16, a kernel runs down the rows once for each half of the strip.
constexpr int kAtOnce = kRegisters > 16 ? kColumns : kColumns / 2;

template <class T>
struct Vec {
  typedef T Raw __attribute__((vector_size(kVectorBytes)));
  typedef std::make_unsigned_t<T> Bits __attribute__((vector_size(kVectorBytes)));
  static constexpr int kLanes = kVectorBytes / sizeof(T);
  Raw raw;

  GA_INLINE static Vec all(long long value) { return {Raw{} + T(value)}; }
  GA_INLINE static Vec load(const void* from) {
    Raw loaded;
    std::memcpy(&loaded, from, sizeof loaded);
    return {loaded};
  }
  GA_INLINE void store(void* to) const {
    Raw stored = raw;
    std::memcpy(to, &stored, sizeof stored);
  }
  GA_INLINE T operator[](int lane) const { return raw[lane]; }
};

// Sums wrap. Range in rules.h tells afterwards whether one did.
template <class T>
GA_INLINE Vec<T> add(Vec<T> a, Vec<T> b) {
  using Bits = typename Vec<T>::Bits;
  return {typename Vec<T>::Raw(Bits(a.raw) + Bits(b.raw))};
}

template <class T>
GA_INLINE Vec<T> subtract(Vec<T> a, Vec<T> b) {
  using Bits = typename Vec<T>::Bits;
  return {typename Vec<T>::Raw(Bits(a.raw) - Bits(b.raw))};
}

template <class T>
GA_INLINE Vec<T> times(Vec<T> a, long long factor) {
  using Bits = typename Vec<T>::Bits;
  return {typename Vec<T>::Raw(Bits(a.raw) * Bits(Vec<T>::all(factor).raw))};
}

template <class T>
GA_INLINE Vec<T> max(Vec<T> a, Vec<T> b) {
  return {a.raw > b.raw ? a.raw : b.raw};
}

template <class T>
GA_INLINE Vec<T> min(Vec<T> a, Vec<T> b) {
  return {a.raw < b.raw ? a.raw : b.raw};
}

// Returns a - b, or 0 where b is the greater.
GA_INLINE Vec<uint8_t> excess(Vec<uint8_t> a, Vec<uint8_t> b) {
  using Raw = Vec<uint8_t>::Raw;
#if defined(__AVX512BW__)
  return {Raw(_mm512_subs_epu8(__m512i(a.raw), __m512i(b.raw)))};
#elif defined(__AVX2__)
  return {Raw(_mm256_subs_epu8(__m256i(a.raw), __m256i(b.raw)))};
#elif defined(__SSE2__)
  return {Raw(_mm_subs_epu8(__m128i(a.raw), __m128i(b.raw)))};
#elif defined(__aarch64__)
  return {Raw(vqsubq_u8(uint8x16_t(a.raw), uint8x16_t(b.raw)))};
#else
  return subtract(max(a, b), b);
#endif
}

// Signed bytes are for local scores. A gap that opens stops at 0, so no I is below that, and no H.
GA_INLINE Vec<int8_t> open_gap(Vec<int8_t> best, Vec<int8_t> open) {
  using Bytes = Vec<uint8_t>::Raw;
  return {Vec<int8_t>::Raw(excess({Bytes(best.raw)}, {Bytes(-open.raw)}).raw)};
}
GA_INLINE Vec<int8_t> add_floor(Vec<int8_t> a, Vec<int8_t> b, Vec<int8_t>) { return add(a, b); }

template <class Mask, class T>
GA_INLINE Vec<T> select(Mask mask, Vec<T> yes, Vec<T> no) {
  return {mask ? yes.raw : no.raw};
}

template <class T>
GA_INLINE bool any_at_least(Vec<T> a, Vec<T> b) {
#if defined(__AVX512BW__)
  if constexpr (sizeof(T) == 2) return _mm512_cmpge_epi16_mask(__m512i(a.raw), __m512i(b.raw));
  auto mask = __m512i(a.raw >= b.raw);
  return _mm512_test_epi64_mask(mask, mask);
#elif defined(__AVX2__)
  return _mm256_movemask_epi8(__m256i(a.raw >= b.raw));
#else
  auto mask = Vec<uint64_t>::Raw(a.raw >= b.raw);
  return mask[0] | mask[1];
#endif
}

// Bit k says whether lane k of a and b are equal.
GA_INLINE unsigned equal_lanes(Vec<uint32_t> a, Vec<uint32_t> b) {
#if defined(__AVX512BW__)
  return _mm512_cmpeq_epi32_mask(__m512i(a.raw), __m512i(b.raw));
#elif defined(__AVX2__)
  return _mm256_movemask_ps(__m256(a.raw == b.raw));
#else
  const auto bits = (a.raw == b.raw) & Vec<int32_t>::Raw{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

// False only if no cell is above the limit. Intel's widest vectors take maxima on one port and
// compare on another, so there it pays to ask first.
template <class T, int Columns>
GA_INLINE bool may_exceed(const Vec<T> (&cells)[Columns], Vec<T> limit) {
#if defined(__AVX512BW__)
  if constexpr (std::is_same_v<T, int8_t>) {
    __mmask64 within = ~0ULL;
    GA_UNROLL
    for (Vec<T> cell : cells)
      within = _mm512_mask_cmple_epi8_mask(within, __m512i(cell.raw), __m512i(limit.raw));
    return __builtin_expect(!_kortestc_mask64_u8(within, within), 0);
  }
#endif
  return true;
}

// Asks for memory before it is read. GCC would drop a loop or a function that does nothing but prefetch.
GA_INLINE void prefetch(const void* place) {
  __builtin_prefetch(place);
  asm volatile("");
}

// Asks for memory well before it is written.
template <class T>
GA_INLINE void prepare_ahead(const T* place) {
  constexpr size_t kAhead = 4096, kCacheLine = 64;
  GA_UNROLL
  for (size_t k = 0; k < sizeof(T); k += kCacheLine)
    __builtin_prefetch(reinterpret_cast<void*>(uintptr_t(place) + kAhead + k), 0, 2);
}

// Lane k of the result is lane Pick::from(k) of a followed by b.
template <class Pick, class T, int... K>
GA_INLINE Vec<T> shuffle(Vec<T> a, Vec<T> b, std::integer_sequence<int, K...>) {
#if defined(__clang__)
  return {__builtin_shufflevector(a.raw, b.raw, Pick::from(K)...)};
#else
  return {__builtin_shuffle(a.raw, b.raw, typename Vec<T>::Raw{T(Pick::from(K))...})};
#endif
}

template <class Pick, class T>
GA_INLINE Vec<T> shuffle(Vec<T> a, Vec<T> b) {
  return shuffle<Pick>(a, b, std::make_integer_sequence<int, Vec<T>::kLanes>{});
}

struct NextLane {
  static constexpr int from(int lane) { return lane + 1; }
};

// Moves every lane down by one. The top lane takes lane 0 of `incoming`.
template <class T>
GA_INLINE Vec<T> shift_down(Vec<T> v, Vec<T> incoming) {
#if defined(__AVX512BW__)
  __m512i next = _mm512_maskz_alignr_epi64(0xff, __m512i(incoming.raw), __m512i(v.raw), 2);
  return {typename Vec<T>::Raw(_mm512_alignr_epi8(next, __m512i(v.raw), sizeof(T)))};
#elif defined(__SSE2__) && !defined(__AVX2__)
  return {typename Vec<T>::Raw(_mm_srli_si128(__m128i(v.raw), sizeof(T)) |
                               _mm_slli_si128(__m128i(incoming.raw), 16 - sizeof(T)))};
#else
  return shuffle<NextLane>(v, incoming);
#endif
}

// Alternates lanes of two vectors, from the lower or upper half of each 16 bytes.
template <class T, int Half>
struct Alternate {
  static constexpr int from(int lane) {
    constexpr int per_block = 16 / sizeof(T);
    int within = lane % per_block;
    return lane - within + Half * per_block / 2 + within / 2 + within % 2 * Vec<T>::kLanes;
  }
};

// The first eight of each one's sixteen bytes, in turns.
template <class Bytes>
GA_INLINE Bytes interleaved(Bytes a, Bytes b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
#else
  return __builtin_shuffle(a, b, Bytes{0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23});
#endif
}

// Transposes the 8 x 8 matrix that the same 16 bytes of eight vectors form.
GA_INLINE void transpose_blocks(Vec<int16_t> (&v)[8]) {
  GA_UNROLL
  for (int round = 0; round < 3; ++round) {
    Vec<int16_t> next[8];
    GA_UNROLL
    for (int k = 0; k < 4; ++k) {
      next[2 * k] = shuffle<Alternate<int16_t, 0>>(v[k], v[k + 4]);
      next[2 * k + 1] = shuffle<Alternate<int16_t, 1>>(v[k], v[k + 4]);
    }
    GA_UNROLL
    for (int k = 0; k < 8; ++k) v[k] = next[k];
  }
}

// A vector whose k-th 16 bytes come from `address(k)`.
template <class T, class Address>
GA_INLINE Vec<T> load_blocks(Address address) {
#if defined(__AVX2__)
  auto block = [&](int k) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(address(k))); };
#endif
#if defined(__AVX512BW__)
  __m512i v = _mm512_inserti32x4(_mm512_castsi128_si512(block(0)), block(1), 1);
  return {typename Vec<T>::Raw(_mm512_inserti32x4(_mm512_inserti32x4(v, block(2), 2), block(3), 3))};
#elif defined(__AVX2__)
  return {typename Vec<T>::Raw(_mm256_inserti128_si256(_mm256_castsi128_si256(block(0)), block(1), 1))};
#else
  return Vec<T>::load(address(0));
#endif
}

// table[index] in every lane, for indices below 32 and lanes of one or two bytes.
template <class T>
GA_INLINE Vec<T> look_up(const T* table, Vec<T> index) {
  using Raw = typename Vec<T>::Raw;
#if defined(__AVX512BW__)
  if constexpr (sizeof(T) == 2) {
    return {Raw(_mm512_permutexvar_epi16(__m512i(index.raw), _mm512_loadu_si512(table)))};
  }
#endif
#if defined(__AVX2__) && !defined(__AVX512BW__)
  if constexpr (sizeof(T) == 1) {
    // A shuffle gives 0 where an index has its top bit set, so each half of the table answers for its own.
    auto half = [&](int first, Raw bytes) {
      const __m128i block = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table + first));
      return Raw(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(block), __m256i(bytes)));
    };
    return {half(0, add(index, Vec<T>::all(0x70)).raw) | half(16, subtract(index, Vec<T>::all(16)).raw)};
  }
#endif
#if defined(__AVX2__) || defined(__aarch64__)
  // Sixteen bytes of the table at a time; a two-byte lane asks for both of its bytes.
  constexpr int per_block = 16 / sizeof(T);
  Raw bytes = index.raw & (per_block - 1);
  if constexpr (sizeof(T) == 2) bytes = bytes * 0x0202 + 0x0100;
  Raw found{};
  GA_UNROLL
  for (int first = 0; first < 32; first += per_block) {
#if defined(__aarch64__)
    Raw part = Raw(vqtbl1q_u8(vld1q_u8(reinterpret_cast<const uint8_t*>(table + first)), uint8x16_t(bytes)));
#else
    __m128i block = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table + first));
#if defined(__AVX512BW__)
    Raw part = Raw(_mm512_shuffle_epi8(_mm512_maskz_broadcast_i32x4(0xffff, block), __m512i(bytes)));
#else
    Raw part = Raw(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(block), __m256i(bytes)));
#endif
#endif
    found = first == 0 ? part : index.raw >= T(first) ? part : found;
  }
  return {found};
#else
  Raw found{};
  for (int lane = 0; lane < Vec<T>::kLanes; ++lane) found[lane] = table[index[lane]];
  return {found};
#endif
}

// Functions of three bits, as truth tables.
enum Logic {
  kAny = 0xfe,
  kEitherButNotFirst = 0x0e,
  kFirstOrJustThird = 0xf2,
  kFirstOrOneOther = 0xf6,
  kFirstOrNoOther = 0xf1,
  kFirstAndEither = 0xe0,
  kOdd = 0x96
};

// Left to itself, the compiler shares terms between such functions and so needs more instructions.
template <Logic Table, class Word>
GA_INLINE Word bitwise(Word a, Word b, Word c) {
#if defined(__AVX512BW__)
  if constexpr (sizeof(Word) == kVectorBytes)
    return Word(_mm512_ternarylogic_epi64(__m512i(a), __m512i(b), __m512i(c), Table));
#endif
  if constexpr (Table == kAny) return a | b | c;
  if constexpr (Table == kEitherButNotFirst) return ~a & (b | c);
  if constexpr (Table == kFirstOrJustThird) return a | (~b & c);
  if constexpr (Table == kFirstOrOneOther) return a | (b ^ c);
  if constexpr (Table == kFirstOrNoOther) return a | ~(b | c);
  return Table == kOdd ? a ^ b ^ c : a & (b | c);
}

constexpr uint64_t kEveryByte = 0x0101010101010101;

// Up to eight letters as one word, padded with `padding`.
GA_INLINE uint64_t load_word(const unsigned char* codes, int available, unsigned char padding) {
  uint64_t word = kEveryByte * padding;
  if (__builtin_expect(available >= 8, 1)) return std::memcpy(&word, codes, 8), word;
#if defined(__AVX512BW__)
  return _mm_cvtsi128_si64(
      _mm_mask_loadu_epi8(_mm_cvtsi64_si128(word), available > 0 ? (1 << available) - 1 : 0, codes));
#else
  while (available > 0) word = word << 8 | codes[--available];
  return word;
#endif
}

// Bit k of the result is bit `plane` of the k-th of 64 bytes.
GA_INLINE uint64_t bit_plane(const unsigned char* bytes, int plane) {
#if defined(__AVX512BW__)
  return _mm512_test_epi8_mask(_mm512_loadu_si512(bytes), _mm512_set1_epi8(char(1 << plane)));
#else
  uint64_t bits = 0;
  for (int k = 0; k < 64; k += 8) {
    uint64_t word;
    std::memcpy(&word, bytes + k, 8);
    // The product moves the low bit of each byte to its own place in the top byte.
    bits |= ((word >> plane & kEveryByte) * 0x0102040810204080ULL >> 56) << k;
  }
  return bits;
#endif
}

// A row's scores or moves, from a later column of the strip on.
template <int First, class Row>
struct From {
  Row row;

  GA_INLINE auto operator[](int c) const { return row[First + c]; }
  template <class Lane>
  GA_INLINE void note_equal(int c, Move move, Lane a, Lane b) {
    row.note_equal(First + c, move, a, b);
  }
};

// The moves of one row of a strip: four bits a cell and piece.
#if defined(__AVX512BW__)
template <class T, int Pieces>
struct RowMoves {
  using Mask =
      std::tuple_element_t<__builtin_ctz(sizeof(T)), std::tuple<__mmask64, __mmask32, __mmask16, __mmask8>>;
  Mask masks[kColumns][Pieces * kMoves];

  GA_INLINE void note_equal(int column, Move move, Vec<T> a, Vec<T> b) {
    // Volatile keeps the compiler from gathering the masks into a vector, which costs far more.
    volatile Mask& mask = masks[column][move];
    if constexpr (sizeof(T) == 1) mask = _mm512_cmpeq_epi8_mask(__m512i(a.raw), __m512i(b.raw));
    else if constexpr (sizeof(T) == 2) mask = _mm512_cmpeq_epi16_mask(__m512i(a.raw), __m512i(b.raw));
    else if constexpr (sizeof(T) == 4) mask = _mm512_cmpeq_epi32_mask(__m512i(a.raw), __m512i(b.raw));
    else mask = _mm512_cmpeq_epi64_mask(__m512i(a.raw), __m512i(b.raw));
  }
  GA_INLINE bool has(Move move, int column, int lane) const { return masks[column][move] >> lane & 1; }
};
#else
template <class T, int Pieces>
struct RowMoves {
  using Bits = typename Vec<T>::Bits;
  static constexpr int kPerWord = sizeof(T) < 4 ? 8 * sizeof(T) : 32;
  Bits words[kColumns * Pieces * kMoves / kPerWord];

  // Each bit is shifted in from the right; a true comparison is -1.
  GA_INLINE void note_equal(int column, Move move, Vec<T> a, Vec<T> b) {
    int bit = column * Pieces * kMoves + move;
    Bits& word = words[bit / kPerWord];
    word = (bit % kPerWord ? word + word : Bits{}) - Bits(a.raw == b.raw);
  }
  GA_INLINE bool has(Move move, int column, int lane) const {
    unsigned bit = column * Pieces * kMoves + move;
    return words[bit / kPerWord][lane] >> (kPerWord - 1 - bit % kPerWord) & 1;
  }
};
#endif

}  // namespace gpualign
