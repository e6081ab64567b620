// The AVX-512 functions that the kernels use, as plain loops, so that their widest build can be
// tested on a processor that has only AVX2. It is included before everything else.
#include <immintrin.h>

#include <cstdint>
#include <cstring>

#define __AVX512BW__ 1

namespace plain {

template <class T, int Bytes = 64>
struct Lanes {
  static constexpr int kCount = Bytes / sizeof(T);
  T at[kCount];

  template <class Vector>
  Lanes(const Vector& vector) {
    std::memcpy(at, &vector, Bytes);
  }
};

template <class T, class Lane>
__m512i made(Lane lane) {
  T lanes[Lanes<T>::kCount];
  for (int k = 0; k < Lanes<T>::kCount; ++k) lanes[k] = T(lane(k));
  __m512i vector;
  return std::memcpy(&vector, lanes, sizeof vector), vector;
}

template <class T, class Test>
uint64_t where(Lanes<T> a, Lanes<T> b, Test test) {
  uint64_t mask = 0;
  for (int k = 0; k < Lanes<T>::kCount; ++k) mask |= uint64_t(bool(test(a.at[k], b.at[k]))) << k;
  return mask;
}

inline __m512i load(const void* from) {
  return made<char>([&](int k) { return static_cast<const char*>(from)[k]; });
}
inline __m128i load_some(__m128i others, unsigned mask, const unsigned char* from) {
  for (int k = 0; k < 16; ++k) {
    if (mask >> k & 1) reinterpret_cast<unsigned char*>(&others)[k] = from[k];
  }
  return others;
}
inline __m512i with_block(Lanes<int64_t> a, Lanes<int64_t, 16> block, int place) {
  return made<int64_t>([&](int k) { return place < 0 || k / 2 == place ? block.at[k % 2] : a.at[k]; });
}
inline __m512i shifted_words(Lanes<int64_t> high, Lanes<int64_t> low, int by) {
  return made<int64_t>([&](int k) { return k + by < 8 ? low.at[k + by] : high.at[k + by - 8]; });
}
inline __m512i shifted_blocks(Lanes<char> high, Lanes<char> low, int by) {
  return made<char>([&](int k) { return k % 16 + by < 16 ? low.at[k + by] : high.at[k + by - 16]; });
}
inline __m512i permuted(Lanes<uint16_t> index, Lanes<uint16_t> table) {
  return made<uint16_t>([&](int k) { return table.at[index.at[k] % 32]; });
}
inline __m512i shuffled(Lanes<char> table, Lanes<int8_t> index) {
  return made<char>([&](int k) { return index.at[k] < 0 ? 0 : table.at[k / 16 * 16 + index.at[k] % 16]; });
}
inline __m512i less(Lanes<uint8_t> a, Lanes<uint8_t> b) {
  return made<uint8_t>([&](int k) { return a.at[k] > b.at[k] ? a.at[k] - b.at[k] : 0; });
}
inline __m512i logic(__m512i a, __m512i b, __m512i c, int table) {
  __m512i found{};
  for (int k = 0; k < 8; ++k) {
    if (table >> k & 1) found |= (k & 4 ? a : ~a) & (k & 2 ? b : ~b) & (k & 1 ? c : ~c);
  }
  return found;
}

}  // namespace plain

#define GA_WHERE(T, a, b, test) plain::where<T>(a, b, [](T x, T y) { return x test y; })
#define _mm512_cmpeq_epi8_mask(a, b) GA_WHERE(int8_t, a, b, ==)
#define _mm512_cmpeq_epi16_mask(a, b) GA_WHERE(int16_t, a, b, ==)
#define _mm512_cmpeq_epi32_mask(a, b) GA_WHERE(int32_t, a, b, ==)
#define _mm512_cmpeq_epi64_mask(a, b) GA_WHERE(int64_t, a, b, ==)
#define _mm512_cmpge_epi16_mask(a, b) GA_WHERE(int16_t, a, b, >=)
#define _mm512_mask_cmple_epi8_mask(mask, a, b) (GA_WHERE(int8_t, a, b, <=) & mask)
#define _mm512_test_epi8_mask(a, b) GA_WHERE(int8_t, a, b, &)
#define _mm512_test_epi64_mask(a, b) GA_WHERE(int64_t, a, b, &)
#define _kortestc_mask64_u8(a, b) ((a | b) == ~0ULL)
#define _mm512_loadu_si512 plain::load
#define _mm_mask_loadu_epi8 plain::load_some
#define _mm512_set1_epi8(value) plain::made<char>([&](int) { return value; })
#define _mm512_castsi128_si512(block) plain::with_block(__m512i{}, block, 0)
#define _mm512_inserti32x4 plain::with_block
#define _mm512_maskz_broadcast_i32x4(all, block) plain::with_block(__m512i{}, block, -1)
#define _mm512_maskz_alignr_epi64(all, high, low, by) plain::shifted_words(high, low, by)
#define _mm512_alignr_epi8 plain::shifted_blocks
#define _mm512_permutexvar_epi16 plain::permuted
#define _mm512_shuffle_epi8 plain::shuffled
#define _mm512_subs_epu8 plain::less
#define _mm512_ternarylogic_epi64 plain::logic
