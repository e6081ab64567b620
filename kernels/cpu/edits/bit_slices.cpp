// Edit distance of one query against many targets, one pair a bit.
//
// Neighbouring cells differ by -1, 0 or 1, which two bits hold, so a cell of hundreds of tables
// takes five bitwise operations. With no carry to ripple, that is a third of the work of Myers'
// vectors, but it needs a pair for every bit.
#include "../kernels.h"

namespace gpualign {
namespace {

using Word = Vec<uint64_t>::Raw;
using Count = Vec<int16_t>;
constexpr int kWords = Vec<uint64_t>::kLanes;
constexpr int kStaged = 8;

// The pairs whose distance goes up, and those where it goes down, from one cell to the next.
struct Change {
  Word rises, falls;
};

// Turns the changes along a cell's top and left side into those along its bottom and right side.
GA_INLINE void step(Word equal, Change& across, Change& down) {
  const Word same = bitwise<kAny>(equal, across.falls, down.falls);  // as the diagonal neighbour
  const Change top = across;
  across = {bitwise<kFirstOrNeither>(down.falls, same, down.rises), same & down.rises};
  down = {bitwise<kFirstOrNeither>(top.falls, same, top.rises), same & top.rises};
}

// Transposes the 8 x 8 bytes that the same lane of eight words holds.
GA_INLINE void transpose_bytes(Word (&words)[8]) {
  constexpr uint64_t kLowParts[] = {0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff};
  GA_UNROLL
  for (int k = 0; k < 24; ++k) {
    const int round = k / 8, apart = 1 << round, a = k % 8;
    if (a & apart) continue;
    const Word swapped = ((words[a] >> 8 * apart) ^ words[a + apart]) & kLowParts[round];
    words[a] ^= swapped << 8 * apart;
    words[a + apart] ^= swapped;
  }
}

// Pair k is bit k / kWords of lane k % kWords.
class BitSlices {
 public:
  BitSlices(Worker& worker, const Pair* pairs, int count)
      : worker_(worker),
        rules_(worker.task.rules),
        pairs_(pairs),
        count_(count),
        m_(pairs->m),
        letters_(highest_code(pairs->query, m_) + 1),
        equal_(worker.table.reserve<Word>(letters_ * kColumns)),
        border_(worker.border.reserve<Change>(m_)) {
    const int first = rules_.free_query_start ? 0 : m_;
    std::fill_n(border_, m_, Change{first ? ~Word{} : Word{}, Word{}});
    std::fill_n(distances_, 16, Count::all(first));
    std::fill_n(least_, 16, Count::all(rules_.free_target_end ? first : INT16_MAX));
    for (int k = 0; k < count; ++k) place(lengths_, k) = int16_t(pairs[k].n);
  }

  void run() {
    for (int done = 0; done < pairs_->n; done += kColumns) {
      load_columns(done);
      Change bottom[kColumns];
      sweep(bottom);
      for (int c = 0; c < kColumns; ++c) follow_last_row(bottom[c], done + c + 1);
      worker_.watch.tick(Score(m_) * kColumns * kWords);
    }
    for (int k = 0; k < count_; ++k) worker_.report(pairs_[k], -place(least_, k));
  }

 private:
  // Counts stand in sixteen vectors, one for each bit of a 16-bit lane.
  static int16_t& place(Count (&counts)[16], unsigned k) {
    const unsigned bit = k / kWords;
    return reinterpret_cast<int16_t*>(counts + bit % 16)[k % kWords * 4 + bit / 16];
  }

  // Hundreds of targets do not stay in the cache, so each visit fetches several strips. What lies
  // past a target's end never counts.
  void stage(int done) {
    constexpr int kSize = kStaged * kColumns;
    uint64_t seen = 0;
    for (int k = 0, going = going_; k < going; ++k) {
      const Code* letters = pairs_[k].target + done;
      Code padded[kSize];
      if (pairs_[k].n - done < kSize) letters = load_padded(padded, letters, pairs_[k].n - done);
      GA_UNROLL
      for (int strip = 0; strip < kStaged; ++strip)
        seen |= words_[strip][k] = load_word(letters + strip * kColumns, kColumns, 0);
    }
    seen_ = seen;
  }

  // Finds which targets have each query letter in each of the next columns.
  void load_columns(int done) {
    while (pairs_[going_ - 1].n <= done) --going_;
    if (done / kColumns % kStaged == 0) stage(done);
    const uint64_t* words = words_[done / kColumns % kStaged];
    std::fill_n(equal_, letters_ * kColumns, ~Word{});
    for (int plane = 0; plane < 8; ++plane) {
      if (!(seen_ >> plane & kEveryByte) && (letters_ - 1) >> plane == 0) continue;
      Word columns[kColumns] = {};
      for (int byte = 0; byte < 8; ++byte) {
        GA_UNROLL
        for (int bit = 0; bit < 8; ++bit) {
          columns[byte] |= (Vec<uint64_t>::load(words + (8 * byte + bit) * kWords).raw >> plane & kEveryByte)
                           << bit;
        }
      }
      transpose_bytes(columns);
      for (int a = 0; a < letters_; ++a) {
        const uint64_t flip = (a >> plane & 1) - 1LL;
        for (int c = 0; c < kColumns; ++c) equal_[a * kColumns + c] &= columns[c] ^ flip;
      }
    }
  }

  GA_NOINLINE void sweep(Change (&bottom)[kColumns]) {
    Change across[kColumns];
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) across[c] = {rules_.free_target_start ? Word{} : ~Word{}, Word{}};
    const Code* query = pairs_->query;
    const Word* table = equal_;
    // Registers trade places in every row, so two rows at a time need fewer copies.
    auto row = [&](Change * border) __attribute__((always_inline)) {
      const Word* equal = table + size_t(*query++) * kColumns;
      Change down{border->rises, border->falls};
      GA_UNROLL
      for (int c = 0; c < kColumns; ++c) step(equal[c], across[c], down);
      border->rises = down.rises, border->falls = down.falls;
    };
    Change *border = border_, *const end = border + m_;
    for (; border + 1 < end; border += 2) row(border), row(border + 1);
    if (border < end) row(border);
    GA_UNROLL
    for (int c = 0; c < kColumns; ++c) bottom[c] = {across[c].rises, across[c].falls};
  }

  void follow_last_row(Change change, int column) {
    const Count::Raw rises = Count::Raw(change.rises), falls = Count::Raw(change.falls);
    GA_UNROLL
    for (int bit = 0; bit < 16; ++bit) distances_[bit].raw += (rises >> bit & 1) - (falls >> bit & 1);
    if (!rules_.free_target_end && column < pairs_[going_ - 1].n) return;
    const int16_t j = int16_t(column), slack = rules_.free_target_end ? INT16_MAX : 0;
    for (int bit = 0; bit < 16; ++bit) {
      const auto ends = Count::Bits(lengths_[bit].raw - j) <= uint16_t(slack);
      least_[bit] = select(ends & (distances_[bit].raw < least_[bit].raw), distances_[bit], least_[bit]);
    }
  }

  Worker& worker_;
  const Rules rules_;
  const Pair* const pairs_;
  const int count_, m_, letters_;
  int going_ = count_;  // how many targets reach the next columns
  Word* const equal_;
  Change* const border_;
  uint64_t words_[kStaged][kBitSliceLanes + kWords] = {};  // padded, to spread over the cache's sets
  uint64_t seen_ = 0;                                      // the bits that any of those has
  Count lengths_[16] = {}, distances_[16], least_[16];
};

}  // namespace

void align_in_bit_slices(Worker& worker, const Pair* pairs, int count) {
  BitSlices(worker, pairs, count).run();
}

}  // namespace gpualign
