// Edit distance by Myers' bit vectors, one pair a 64-bit lane.
//
// Queries are aligned at the bottom, below rows that match nothing and hand the top border down
// unchanged, so every query ends in the last bit.
//
// From corner to corner, a first sweep near the diagonals gives edits that some path makes do with.
// The second covers the band that so many allow. Outside a band every step costs 1, which some path
// can always pay, so no distance is too low and those on optimal paths are exact.
#include "../kernels.h"
#include "myers.h"

namespace gpualign {
namespace {

// Letters are compared one bit of their codes at a time, over `Planes` bits.
template <int Planes>
class BitVectors {
  using Word = Vec<uint64_t>::Raw;
  static constexpr int kLanes = kBitVectorLanes;
  static constexpr int kWords = 4, kRows = 64 * kWords;  // in a slab, which stays in registers
  // The limit is checked after this many columns, which keeps the check's cost to a few percent.
  static constexpr int kColumnsPerLook = 32;
  // The first sweep allows this many edits besides those that the lengths force: well under a slab.
  static constexpr int kFirstBand = 96;

 public:
  // Spare lanes repeat the last pair.
  BitVectors(Worker& worker, const Pair* pairs, int count) : worker_(worker), rules_(worker.task.rules) {
    for (int lane = 0; lane < kLanes; ++lane) {
      pairs_[lane] = pairs[std::min(lane, count - 1)];
      rows_ = std::max(rows_, pairs_[lane].m);
      columns_ = std::max(columns_, pairs_[lane].n);
    }
    rows_ = (rows_ + 63) / 64 * 64;
    count_ = count;
    is_global_ = !(rules_.free_query_start || rules_.free_target_start || rules_.free_target_end);
    limit_ = is_global_ && -worker.task.cutoff < std::max(rows_, columns_) ? -worker.task.cutoff : -1;
    distances_ = worker.border.reserve<Word>(size_t(columns_) + kColumns + 1);
  }

  // Aligns the pairs. Returns false if their moves would not fit.
  bool run() {
    const bool forced = worker_.task.strategy == Strategy::kBitVectors;
    std::fill_n(bands_, kLanes, limit_ < 0 ? Score(rows_) + columns_ : limit_);
    if (is_global_ && (forced || (rows_ > 4 * kRows && bands_[0] > 4 * kRows))) {
      const Score limit = std::exchange(limit_, -1), widest = bands_[0];
      for (int lane = 0; lane < kLanes; ++lane)
        bands_[lane] = std::abs(pairs_[lane].n - pairs_[lane].m) + (forced ? 0 : kFirstBand);
      fill<false>();
      for (int lane = 0; lane < kLanes; ++lane)
        bands_[lane] = std::min<Score>(distances_[pairs_[lane].n][lane], widest);
      limit_ = limit;
    }
    if (worker_.traces() && !make_room()) return false;
    const bool is_open = worker_.traces() ? fill<true>() : fill<false>();
    for (int lane = 0; lane < count_; ++lane) is_open ? report(lane) : worker_.report_none(pairs_[lane]);
    return true;
  }

 private:
  // The moves of a word of rows in one column. With gaps this plain, one may open at any cell.
  struct Moves {
    Word from_diagonal, from_insertion;
  };

  struct MovesOfLane {
    const Moves* moves;
    const ptrdiff_t* slabs;
    unsigned padding, rows, lane;

    GA_INLINE bool has(Move move, unsigned i, unsigned j) const {
      if (move > kFromInsertion) return true;
      const unsigned row = padding + i - 1, slab = row / kRows,
                     words = std::min<unsigned>(kWords, (rows - slab * kRows) / 64);
      const Moves& found = moves[slabs[slab] + ptrdiff_t(j) * words + row / 64 % kWords];
      return (move == kFromDiagonal ? found.from_diagonal : found.from_insertion)[lane] >> row % 64 & 1;
    }
  };

  int words_in(int top) const { return std::min(kWords, (rows_ - top) / 64); }

  bool make_room() {
    size_t used = 0;
    for (int top = 0; top < rows_; top += kRows) {
      const auto [from, to] = columns_needed(top);
      slabs_.push_back(ptrdiff_t(used) - ptrdiff_t(from + 1) * words_in(top));
      used += size_t(to - from) * words_in(top);
    }
    if (used * sizeof(Moves) > std::min(worker_.memory, kLaneMoveBytes)) return false;
    moves_ = worker_.moves.reserve<Moves>(used);
    return true;
  }

  // Sweeps all the slabs. Returns false if every pair is past the limit.
  template <bool Trace>
  bool fill() {
    distances_[0] = Word{};
    for (int top = 0, filled = 0; top < rows_; top += kRows) {
      const auto [from, to] = columns_needed(top);
      for (uint64_t step = top > 0 || !rules_.free_target_start; filled < to; ++filled) {
        distances_[filled + 1] = distances_[filled] + step;
      }
      worker_.stop_check.tick(Score(to - from) * kRows);
      const int words = words_in(top);
      if (!(words == 1   ? sweep<1, Trace>(top, from, to)
            : words == 2 ? sweep<2, Trace>(top, from, to)
            : words == 3 ? sweep<3, Trace>(top, from, to)
                         : sweep<kWords, Trace>(top, from, to)))
        return false;
    }
    return true;
  }

  void report(int lane) {
    const Pair& pair = pairs_[lane];
    End end;
    for (int j = rules_.free_target_end ? 0 : pair.n; j <= pair.n; ++j)
      end.offer(-Score(distances_[j][lane]), pair.m, j);
    if (end.score < worker_.task.cutoff) return worker_.report_none(pair);
    Walk walk = Walk::from(end);
    if (worker_.traces())
      worker_.follow<1>(
          walk, pair,
          MovesOfLane{moves_, slabs_.data(), unsigned(rows_ - pair.m), unsigned(rows_), unsigned(lane)}, 0,
          0);
    worker_.report(pair, end.score, walk);
  }

  // A path that strays past the diagonals of its corners must come back, so it pays twice for each.
  // No band is too narrow for its lengths, so the last slab reaches every pair's last column.
  std::pair<int, int> columns_needed(int top) const {
    if (!is_global_) return {0, columns_};
    Score from = columns_, to = 0;
    for (int lane = 0; lane < kLanes; ++lane) {
      const Score first_row = top - (rows_ - pairs_[lane].m), ahead = pairs_[lane].n - pairs_[lane].m;
      from = std::min(from, first_row - (bands_[lane] - ahead) / 2 - 1);
      to = std::max(to, first_row + kRows + (bands_[lane] + ahead) / 2);
    }
    return {int(std::max(from, 0LL)) / kColumns * kColumns, int(std::clamp<Score>(to, 0, columns_))};
  }

  template <int Words>
  struct Slab {
    Word planes[Words][Planes], real[Words], plus[Words], minus[Words];
  };

  template <int Words>
  Slab<Words> load_slab(int top) const {
    Slab<Words> slab;
    for (int lane = 0; lane < kLanes; ++lane) {
      for (int w = 0; w < Words; ++w) {
        int first = top + 64 * w - (rows_ - pairs_[lane].m), padding = std::clamp(-first, 0, 64);
        Code padded[64];
        const Code* letters = padded;
        if (padding == 0) letters = pairs_[lane].query + first;
        else std::copy_n(pairs_[lane].query, 64 - padding, std::fill_n(padded, padding, 0));
        for (int p = 0; p < Planes; ++p) slab.planes[w][p][lane] = bit_plane(letters, p);
        slab.real[w][lane] = padding == 64 ? 0 : ~0ULL << padding;
      }
    }
    for (int w = 0; w < Words; ++w) {
      // Under a free start, padding row r holds r in every column.
      slab.plus[w] = (rules_.free_query_start ? Word{} : slab.real[w]) |
                     (rules_.free_target_start ? ~slab.real[w] : Word{});
      slab.minus[w] = Word{};
    }
    return slab;
  }

  // Distances never fall along a diagonal, so the one that ends in the last cell bounds the result.
  template <int Words>
  bool any_within_limit(const Word (&plus)[Words], const Word (&minus)[Words], Word above, int top,
                        int j) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      int depth = rows_ - (pairs_[lane].n - j) - top;
      if (depth < 0 || depth > 64 * Words || j > pairs_[lane].n || pairs_[lane].n - j > pairs_[lane].m)
        return true;
      Score distance = above[lane];
      for (int w = 0; depth > 0; ++w, depth -= 64) {
        uint64_t rows = depth >= 64 ? ~0ULL : (1ULL << depth) - 1;
        distance += __builtin_popcountll(plus[w][lane] & rows) - __builtin_popcountll(minus[w][lane] & rows);
      }
      if (distance <= limit_) return true;
    }
    return false;
  }

  // Turns the distances along the slab's top into those along its bottom. False if every pair is
  // past the limit.
  template <int Words, bool Trace>
  bool sweep(int top, int from, int to) {
    const Slab<Words> slab = load_slab<Words>(top);
    Word plus[Words], minus[Words];
    Word* distances = distances_;
    Word above = distances[from], below = above;
    for (int w = 0; w < Words; ++w) {
      plus[w] = slab.plus[w], minus[w] = slab.minus[w];
      for (int lane = 0; lane < kLanes; ++lane) {
        uint64_t rows = rules_.free_query_start ? 0 : slab.real[w][lane];
        below[lane] += __builtin_popcountll(rows);
      }
    }
    distances[from] = below;
    Moves* moves = Trace ? moves_ + (slabs_[top / kRows] + ptrdiff_t(from + 1) * Words) : nullptr;

    for (int done = from; done < to; done += kColumns) {
      Word letters;
      for (int lane = 0; lane < kLanes; ++lane) {
        letters[lane] =
            worker_.scoring.word(pairs_[lane].target + std::min(done, pairs_[lane].n), pairs_[lane].n - done);
      }
      for (int j = done + 1, stop = std::min(done + kColumns, to); j <= stop; ++j, letters >>= 8) {
        Word bits[Planes];
        for (int p = 0; p < Planes; ++p) bits[p] = Word((letters & (1 << p)) != 0);
        Word change = distances[j] - above;
        above = distances[j];
        Word rises = (change + 1) >> 1, falls = change >> 63;
        GA_UNROLL
        for (int w = 0; w < Words; ++w) {
          Word equal = slab.real[w];
          for (int p = 0; p < Planes; ++p) equal &= ~(slab.planes[w][p] ^ bits[p]);
          const Word same = myers_step(equal, plus[w], minus[w], rises, falls);
          if constexpr (Trace) *moves++ = {equal | ~same, plus[w]};
        }
        distances[j] = below += rises - falls;
      }
      if (limit_ >= 0 && (done + kColumns) % kColumnsPerLook == 0 && done + kColumns <= to) {
        Word plus_now[Words], minus_now[Words];  // copies, so that the originals can stay in registers
        for (int w = 0; w < Words; ++w) plus_now[w] = plus[w], minus_now[w] = minus[w];
        if (!any_within_limit(plus_now, minus_now, above, top, done + kColumns)) return false;
      }
    }
    return true;
  }

  Worker& worker_;
  const Rules rules_;
  Pair pairs_[kLanes];
  int count_, rows_ = 0, columns_ = 0;
  bool is_global_;
  Score bands_[kLanes];  // the most edits of the paths that a sweep covers
  Moves* moves_ = nullptr;
  std::vector<ptrdiff_t> slabs_;  // where each one's column 0 would be among the moves
  Score limit_;                   // on the distance, or -1
  Word* distances_;
};

}  // namespace

std::vector<Pair> align_in_bit_vectors(Worker& worker, const std::vector<Pair>& pairs) {
  std::vector<Pair> rest;
  for (size_t first = 0; first < pairs.size(); first += kBitVectorLanes) {
    const Pair* group = pairs.data() + first;
    int count = int(std::min<size_t>(kBitVectorLanes, pairs.size() - first)), highest = 0;
    for (const Pair* pair = group; pair < group + count; ++pair) {
      highest |= highest_code(pair->query, pair->m) | highest_code(pair->target, pair->n);
    }
    const bool is_done = highest < 4    ? BitVectors<2>(worker, group, count).run()
                         : highest < 32 ? BitVectors<5>(worker, group, count).run()
                                        : BitVectors<7>(worker, group, count).run();
    if (!is_done) rest.insert(rest.end(), group, group + count);
  }
  return rest;
}

}  // namespace gpualign
