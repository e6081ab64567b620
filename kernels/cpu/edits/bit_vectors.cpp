// Edit distance by Myers' bit vectors, one pair a 64-bit lane.
//
// Queries are aligned at the bottom, below rows that match nothing and hand the top border down
// unchanged, so every query ends in the last bit.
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
  static constexpr int kColumnsPerLook = 32;

 public:
  // Spare lanes repeat the last pair.
  BitVectors(Worker& worker, const Pair* pairs, int count) : worker_(worker), rules_(worker.task.rules) {
    for (int lane = 0; lane < kLanes; ++lane) {
      pairs_[lane] = pairs[std::min(lane, count - 1)];
      rows_ = std::max(rows_, pairs_[lane].m);
      columns_ = std::max(columns_, pairs_[lane].n);
    }
    rows_ = (rows_ + 63) / 64 * 64;
    bool global = !(rules_.free_query_start || rules_.free_target_start || rules_.free_target_end);
    limit_ = global && -worker.task.cutoff < std::max(rows_, columns_) ? -worker.task.cutoff : -1;
    distances_ = worker.border.reserve<Word>(size_t(columns_) + kColumns + 1);
  }

  void run() {
    distances_[0] = Word{};
    int filled = 0;
    for (int top = 0; top < rows_; top += kRows) {
      auto [from, to] = columns_needed(top);
      for (uint64_t step = top > 0 || !rules_.free_target_start; filled < to; ++filled) {
        distances_[filled + 1] = distances_[filled] + step;
      }
      bool open = false;
      switch (std::min(kWords, (rows_ - top) / 64)) {
        case 1: open = sweep<1>(top, from, to); break;
        case 2: open = sweep<2>(top, from, to); break;
        case 3: open = sweep<3>(top, from, to); break;
        default: open = sweep<kWords>(top, from, to);
      }
      worker_.watch.tick(Score(to - from) * kRows);
      if (!open) {
        for (const Pair& pair : pairs_) worker_.report_none(pair);
        return;
      }
    }
    for (int lane = 0; lane < kLanes; ++lane) {
      const Pair& pair = pairs_[lane];
      uint64_t least = distances_[pair.n][lane];
      for (int j = 0; rules_.free_target_end && j < pair.n; ++j)
        least = std::min<uint64_t>(least, distances_[j][lane]);
      worker_.report(pair, -Score(least));
    }
  }

 private:
  // A path within the limit stays that close to the main diagonal. Pairs whose lengths differ by
  // more never come here, so the last slab reaches every pair's last column.
  std::pair<int, int> columns_needed(int top) const {
    if (limit_ < 0) return {0, columns_};
    Score from = columns_, to = 0;
    for (const Pair& pair : pairs_) {
      Score first_row = top - (rows_ - pair.m);
      from = std::min(from, first_row - limit_ - 1);
      to = std::max(to, first_row + kRows + limit_);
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
  template <int Words>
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
          myers_step(equal, plus[w], minus[w], rises, falls);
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
  int rows_ = 0, columns_ = 0;
  Score limit_;  // on the distance, or -1
  Word* distances_;
};

}  // namespace

void align_in_bit_vectors(Worker& worker, const std::vector<Pair>& pairs) {
  for (size_t first = 0; first < pairs.size(); first += kBitVectorLanes) {
    const Pair* group = pairs.data() + first;
    int count = int(std::min<size_t>(kBitVectorLanes, pairs.size() - first)), highest = 0;
    for (const Pair* pair = group; pair < group + count; ++pair) {
      highest |= highest_code(pair->query, pair->m) | highest_code(pair->target, pair->n);
    }
    if (highest < 4) BitVectors<2>(worker, group, count).run();
    else if (highest < 32) BitVectors<5>(worker, group, count).run();
    else BitVectors<7>(worker, group, count).run();
  }
}

}  // namespace gpualign
