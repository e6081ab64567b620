// The GPU's lane types. A register holds the same cell of `kSlots` alignments.
#pragma once

#include "../rules.h"
#include "ptx.h"

namespace gpualign {

constexpr unsigned kWholeWarp = 0xffffffff;

// Whole numbers are exact in half precision up to 2^11.
struct Half2 {
  using Entry = unsigned short;
  static constexpr int kSlots = 2, kPieces = 1;
  unsigned bits;

  GA_INLINE static Range range(const Rules& rules) { return Range(rules, -2048, 2048, rules.local); }
  GA_INLINE static Half2 of(Score low, Score high) {
    return {__byte_perm(half_from_int(int(low)), half_from_int(int(high)), 0x5410)};
  }
  GA_INLINE Score at(int slot) const { return half_to_int(Entry(bits >> 16 * slot)); }
};

GA_INLINE Half2 add(Half2 a, Half2 b) { return {half2_add(a.bits, b.bits)}; }
GA_INLINE Half2 max(Half2 a, Half2 b) { return {half2_max(a.bits, b.bits)}; }
// The floor comes free with the sum, which is why local scores keep their 0 at 0.
GA_INLINE Half2 add_floor(Half2 a, Half2 b, Half2) { return {half2_add_relu(a.bits, b.bits)}; }
GA_INLINE unsigned equal_mask(Half2 a, Half2 b) { return half2_equal_mask(a.bits, b.bits); }

// Whole numbers of almost 15 bits. Those from 0x0400 to 0x7bff are also the patterns of positive,
// normal halves, in the same order, so half2's maximum and equality serve. One 32-bit sum adds both
// slots, since no result is negative or passes 16 bits. Past its range a slot becomes a NaN or a
// negative half, which loses every maximum and so spoils no other.
struct Fifteen2 {
  using Entry = short;
  static constexpr int kSlots = 2, kPieces = 1;
  unsigned bits;

  GA_INLINE static Range range(const Rules& rules) { return Range(rules, 0x0400, 0x7bff); }
  GA_INLINE static Fifteen2 of(Score low, Score high) { return {side_by_side(int(low), int(high))}; }
  GA_INLINE Score at(int slot) const { return bits >> 16 * slot & 0xffff; }
};

GA_INLINE Fifteen2 add(Fifteen2 a, Fifteen2 b) { return {a.bits + b.bits}; }
GA_INLINE Fifteen2 max(Fifteen2 a, Fifteen2 b) { return {half2_max(a.bits, b.bits)}; }
GA_INLINE unsigned equal_mask(Fifteen2 a, Fifteen2 b) { return half2_equal_mask(a.bits, b.bits); }

// For devices where each DPX function is one instruction. It has no quick test for equality.
struct Short2 {
  using Entry = unsigned short;
  static constexpr int kSlots = 2, kPieces = 1;
  unsigned bits;

  GA_INLINE static Range range(const Rules& rules) { return Range(rules, -32768, 32767); }
  GA_INLINE static Short2 of(Score low, Score high) {
    return {__byte_perm(unsigned(low), unsigned(high), 0x5410)};
  }
  GA_INLINE Score at(int slot) const { return short(bits >> 16 * slot); }
};

GA_INLINE Short2 add(Short2 a, Short2 b) { return {__vadd2(a.bits, b.bits)}; }
GA_INLINE Short2 max(Short2 a, Short2 b) { return {__vmaxs2(a.bits, b.bits)}; }
GA_INLINE Short2 add_max(Short2 a, Short2 b, Short2 c) { return {__viaddmax_s16x2(a.bits, b.bits, c.bits)}; }
GA_INLINE Short2 max3(Short2 a, Short2 b, Short2 c) { return {__vimax3_s16x2(a.bits, b.bits, c.bits)}; }

// The host takes 32 bits only where score_bound is below 2^28, so these never overflow.
template <class T, int Pieces>
struct Whole {
  using Entry = int;
  static constexpr int kSlots = 1, kPieces = Pieces;
  static constexpr Score kMinusInfinity = sizeof(T) == 4 ? -(1 << 30) : kNoScore;
  T bits;

  GA_INLINE static Range range(const Rules& rules) { return Range(rules, kNoScore, -kNoScore, true); }
  GA_INLINE static Whole of(Score value, Score) { return {T(value)}; }
  GA_INLINE Score at(int) const { return bits; }
};

template <class T, int Pieces>
GA_INLINE Whole<T, Pieces> add(Whole<T, Pieces> a, Whole<T, Pieces> b) {
  return {a.bits + b.bits};
}
template <class T, int Pieces>
GA_INLINE Whole<T, Pieces> max(Whole<T, Pieces> a, Whole<T, Pieces> b) {
  return {greater(a.bits, b.bits)};
}
template <class T, int Pieces>
GA_INLINE unsigned equal_mask(Whole<T, Pieces> a, Whole<T, Pieces> b) {
  return a.bits == b.bits ? ~0u : 0u;
}

using Int32 = Whole<int, 1>;
using Int64 = Whole<Score, 1>;
using TwoPiece = Whole<int, 2>;

template <class Lane>
GA_INLINE Lane all(Score value) {
  return Lane::of(value, value);
}

// Signed entries cannot just stand side by side: a negative one must borrow from the other slot.
template <class Lane>
constexpr bool kBorrows = Lane::kSlots == 2 && typename Lane::Entry(-1) < 0;

// The moves of one row of a strip: four bits a cell and piece, each slot in its own part of a word.
template <class Lane, int Columns>
struct MoveWords {
  static constexpr int kBits = 32 / Lane::kSlots, kPerCell = Lane::kPieces * kMoves,
                       kWords = Columns * kPerCell / kBits;
  alignas((kWords & -kWords) * 4) unsigned words[kWords];

  GA_INLINE void note_equal(int column, Move move, Lane a, Lane b) {
    const int bit = column * kPerCell + move;
    unsigned& word = words[bit / kBits];
    // A mask of two halves times -0x10001 has a 1 in each half that was set. A product runs on
    // another pipe than the maxima, which logic would have to share.
    if constexpr (Lane::kSlots == 2) word += equal_mask(a, b) * (-0x10001u << bit % kBits);
    else word |= equal_mask(a, b) & 1u << bit % kBits;
  }
  GA_INLINE bool has(Move move, unsigned column, int slot) const {
    const unsigned bit = column * kPerCell + move;
    return words[bit / kBits] >> (bit % kBits + slot * kBits) & 1;
  }
};

}  // namespace gpualign
