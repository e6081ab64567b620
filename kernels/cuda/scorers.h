// Two ways to get a row of substitution scores. Both read a tilted matrix that has one more row and
// column, for the padding letter.
#pragma once

#include "table.h"

namespace gpualign {

// Packed lanes read their matrix from shared memory. One of 32-bit entries may not fit there.
template <class Lane>
GA_INLINE const typename Lane::Entry* nearest_copy(const Rules& rules, const typename Lane::Entry* matrix,
                                                   typename Lane::Entry* shared) {
  if constexpr (Lane::kSlots == 2) {
    const int size = int(rules.letters + 1) * int(rules.letters + 1);
    GA_ROLLED
    for (int k = threadIdx.x; k < size; k += blockDim.x) shared[k] = matrix[k];
    __syncthreads();
  }
  return Lane::kSlots == 2 ? shared : matrix;
}

// Any pairs: one look-up a cell. `ByAddress` keeps addresses in shared memory for offsets, which saves a sum
// where the matrix does not start at a constant one.
template <class Lane, int Columns, bool ByAddress = false>
struct LookUps {
  using Entry = typename Lane::Entry;
  const char* matrix;
  unsigned stride;
  unsigned offsets[Lane::kSlots][Columns];

  template <class Tables>
  GA_INLINE LookUps(const Tables& tables, const Entry* entries, int first_column)
      : LookUps(tables.rules, entries, [&](int slot, int c) {
          return tables.target_letter(slot, tables.j_at(slot, first_column + c));
        }) {}

  // `letter(slot, c)` is that of the strip's column.
  template <class Letter>
  GA_INLINE LookUps(const Rules& rules, const Entry* entries, Letter letter)
      : matrix(reinterpret_cast<const char*>(entries)), stride(unsigned(rules.letters + 1) * sizeof(Entry)) {
    const unsigned first = ByAddress ? unsigned(__cvta_generic_to_shared(entries)) : 0;
    GA_UNROLL
    for (int slot = 0; slot < Lane::kSlots; ++slot) {
      unsigned found[Columns];
      GA_ROLLED
      for (int c = 0; c < Columns; ++c) found[c] = first + letter(slot, c) * sizeof(Entry);
      GA_UNROLL
      for (int c = 0; c < Columns; ++c) offsets[slot][c] = found[c];
    }
  }

  struct Row {
    const LookUps& all;
    unsigned starts[2];

    GA_INLINE Entry at(int slot, int c) const {
      const unsigned place = starts[slot] + all.offsets[slot][c];
      if constexpr (ByAddress) return *static_cast<const Entry*>(__cvta_shared_to_generic(place));
      else return *reinterpret_cast<const Entry*>(all.matrix + place);
    }
    GA_INLINE Lane operator[](int c) const {
      if constexpr (kBorrows<Lane>) return Lane::of(at(0, c), at(1, c));
      else if constexpr (Lane::kSlots == 2) return {__byte_perm(at(0, c), at(1, c), 0x5410)};
      else return {at(0, c)};
    }
  };
  GA_INLINE Row row(const unsigned (&letters)[2]) const {
    return row_at({letters[0] * stride, letters[1] * stride});
  }
  GA_INLINE Row row_at(const unsigned (&starts)[2]) const { return {*this, {starts[0], starts[1]}}; }
};

// All tables of a thread block have the same columns, so their scores against every letter stand
// ready in shared memory, and one load fetches sixteen bytes of them. Eight threads load at once,
// and each has its own banks whatever its letter.
template <class Lane, int Columns>
struct Profile {
  using Entry = typename Lane::Entry;
  static constexpr int kPerLoad = 16 / sizeof(Entry), kLoads = Columns / kPerLoad;
  static constexpr int kBias = kBorrows<Lane> ? 0x2000 : 0;  // more than Range lets an entry be below 0
  struct alignas(16) Load {
    unsigned words[4];
  };
  const Load* mine;

  // Entries stand by [thread / 8][letter][load][thread % 8][column within the load].
  template <class Tables>
  GA_INLINE Profile(const Tables& tables, const Entry* matrix, int first_column, Group group) {
    const int letters = int(tables.rules.letters) + 1, threads = greater(group.size, 8);
    const bool has_own = tables.rules.profiles == Rules::kOfTargets;
    Entry* shared = shared_table<Entry>();
    __syncthreads();
    GA_ROLLED
    for (int k = threadIdx.x; k < threads * Columns; k += blockDim.x) {
      const int thread = k / Columns, c = k % Columns;
      const int j = tables.j_at(0, first_column + thread % group.size * Columns + c);
      // A letter's scores are a column of the matrix, and a position's are a row after it.
      const Entry* scores = has_own && j > 0 ? matrix + (letters + tables.slots[0].target + j - 1) * letters
                                             : matrix + tables.target_letter(0, j);
      const int step = has_own && j > 0 ? 1 : letters;
      Entry* place = shared + ((thread / 8 * letters * kLoads + c / kPerLoad) * 8 + thread % 8) * kPerLoad +
                     c % kPerLoad;
      for (int a = 0; a < letters; ++a) place[a * 8 * Columns] = scores[a * step] + kBias;
    }
    __syncthreads();
    const int thread = threadIdx.x & (threads - 1);
    mine = reinterpret_cast<const Load*>(shared) + (thread / 8 * letters * kLoads * 8 + thread % 8);
  }

  struct Row {
    Load loads[Lane::kSlots][kLoads];

    GA_INLINE unsigned word(int slot, int c) const {
      return loads[slot][c / kPerLoad].words[c % kPerLoad / Lane::kSlots];
    }
    GA_INLINE Lane operator[](int c) const {
      if constexpr (Lane::kSlots == 2)
        return {__byte_perm(word(0, c), word(1, c), c % 2 ? 0x7632 : 0x5410) - kBias * 0x10001};
      else return {int(word(0, c))};
    }
  };
  GA_INLINE Row row(const unsigned (&letters)[2]) const {
    Row row;
    GA_UNROLL
    for (int k = 0; k < Lane::kSlots * kLoads; ++k) {
      const int slot = k / kLoads, load = k % kLoads;
      row.loads[slot][load] = (mine + letters[slot] * kLoads * 8)[load * 8];
    }
    return row;
  }
};

}  // namespace gpualign
