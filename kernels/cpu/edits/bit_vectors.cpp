// Edit distance by Myers' bit vectors, one pair a 64-bit lane.
//
// Queries are aligned at the bottom, below rows that match nothing and hand the top border down
// unchanged, so every query ends in the last bit.
//
// From corner to corner, a first sweep near the diagonals gives edits that some path makes do with.
// The second covers the band that so many allow. Outside a band every step costs 1, which some path
// can always pay, so no distance is too low and those on optimal paths are exact.
//
// Where the moves would outgrow the caches, only the distances along each slab's top are kept. The walks back
// then take a slab at a time, which is swept again over just the columns that each path can cross.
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
  // Past this size, writing all the moves takes longer than sweeping again.
  static constexpr size_t kMostMoveBytes = 4 << 20;
  // Idle lanes take as much room as busy ones, so a few long pairs do better in the wave.
  static constexpr size_t kKeptBytesPerPair = 16 << 20;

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

  // Aligns the pairs. Returns false if what their paths need would not fit.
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
    if (moves_ ? fill<true>() : fill<false>()) report();
    else std::for_each(pairs_, pairs_ + count_, [&](const Pair& pair) { worker_.report_none(pair); });
    return true;
  }

 private:
  // The moves of a word of rows in one column. With gaps this plain, one may open at any cell.
  struct Moves {
    Word from_diagonal, from_insertion;
  };

  // Reads one slab, whose first cell has this row and column in the lane's own table.
  struct MovesOfLane {
    const Moves* moves;
    int first_row, first_column, words, lane;

    GA_INLINE bool has(Move move, int i, int j) const {
      if (move > kFromInsertion) return true;
      const unsigned row = i - first_row;
      const Moves& found = moves[size_t(j - first_column) * words + row / 64];
      return (move == kFromDiagonal ? found.from_diagonal : found.from_insertion)[lane] >> row % 64 & 1;
    }
  };

  // A sweep takes so many columns, after a column that may be another for each lane.
  struct Window {
    Window(int from, int to) : columns(to - from) { std::fill_n(starts, kLanes, from); }
    int starts[kLanes], columns;
  };

  int words_in(int top) const { return std::min(kWords, (rows_ - top) / 64); }

  // Reserves either all the moves, or the slabs' tops.
  bool make_room() {
    size_t columns = 0, widest = 0;
    for (int top = 0; top < rows_; top += kRows) {
      const auto [from, to] = columns_needed(top);
      columns_before_.push_back(columns);
      columns += to - from + 1, widest = std::max<size_t>(widest, to - from);
    }
    const size_t column_bytes = words_in(0) * sizeof(Moves);
    if (columns * column_bytes <= std::min(worker_.memory, kMostMoveBytes))
      moves_ = worker_.moves.reserve<Moves>(columns * words_in(0));
    else if (columns * sizeof(Word) + widest * column_bytes <=
             std::min(worker_.memory, count_ * kKeptBytesPerPair))
      tops_ = worker_.kept_rows.reserve<Word>(columns);
    return moves_ || tops_;
  }

  Moves* moves_of(int top) const { return moves_ + columns_before_[top / kRows] * words_in(0); }
  Word* top_of(int top) const { return tops_ + columns_before_[top / kRows]; }

  // Sweeps all the slabs. Returns false if every pair is past the limit.
  template <bool Trace>
  bool fill() {
    distances_[0] = Word{};
    for (int top = 0, filled = 0; top < rows_; top += kRows) {
      const auto [from, to] = columns_needed(top);
      for (uint64_t step = top > 0 || !rules_.free_target_start; filled < to; ++filled) {
        distances_[filled + 1] = distances_[filled] + step;
      }
      if (tops_) std::copy(distances_ + from, distances_ + to + 1, top_of(top));
      if (!sweep<Trace>(top, {from, to}, distances_ + from, Trace ? moves_of(top) : nullptr)) return false;
    }
    return true;
  }

  void report() {
    End ends[kLanes];
    Walk walks[kLanes] = {};  // Those that are not wanted stay at the origin, where nothing is left to do.
    for (int lane = 0; lane < count_; ++lane) {
      const Pair& pair = pairs_[lane];
      for (int j = rules_.free_target_end ? 0 : pair.n; j <= pair.n; ++j)
        ends[lane].offer(-Score(distances_[j][lane]), pair.m, j);
      if (ends[lane].score >= worker_.task.cutoff) walks[lane] = Walk::from(ends[lane]);
    }
    if (worker_.traces()) walk_back(walks);
    for (int lane = 0; lane < count_; ++lane) {
      if (ends[lane].score < worker_.task.cutoff) worker_.report_none(pairs_[lane]);
      else worker_.report(pairs_[lane], ends[lane].score, walks[lane], text_end(lane));
    }
  }

  // The walks take turns, so each has its own room for a CIGAR.
  char* text_end(int lane) {
    const size_t room = worker_.traces() ? cigar_room(rows_, columns_) : 0;
    return worker_.text.reserve<char>(room * count_) + room * (lane + 1);
  }

  void walk_back(Walk (&walks)[kLanes]) {
    limit_ = -1;
    Word distances{};  // at the cells where the walks stand
    for (int lane = 0; lane < count_; ++lane) distances[lane] = -walks[lane].score;
    for (int top = (rows_ - 1) / kRows * kRows; top >= 0; top -= kRows) {
      const auto [from, to] = columns_needed(top);
      const Window window = tops_ ? window_for(walks, distances, top) : Window(from, to);
      const Moves* moves = tops_ ? sweep_again(top, window) : moves_of(top);
      for (int lane = 0; lane < count_; ++lane) {
        const int above = top - (rows_ - pairs_[lane].m);
        const MovesOfLane of_lane{moves, above + 1, window.starts[lane] + 1, words_in(top), lane};
        worker_.follow<1>(walks[lane], pairs_[lane], of_lane, std::max(above, 0), 0, text_end(lane));
        if (tops_ && walks[lane].inside(rules_, 0, 0))
          distances[lane] = top_of(top)[walks[lane].j - from][lane];
      }
    }
  }

  // Each walk stands on the slab's bottom row, in column j. A path that leaves the top in column k pays at
  // least j - k - kRows on its way there. Added to the top's distance, that never falls as k does. So once it
  // is above the walk's distance, no optimal path touches that column or an earlier one, even if the steps
  // down it are free.
  Window window_for(const Walk (&walks)[kLanes], Word distances, int top) const {
    const int from = columns_needed(top).first;
    const Word* along_top = top_of(top);
    Window window(from, from);
    for (int lane = 0; lane < count_; ++lane) {
      if (!walks[lane].inside(rules_, 0, 0)) continue;
      const int j = walks[lane].j;
      int k = std::max(j - kRows, from);
      while (k > from && along_top[k - from][lane] + (j - k - kRows) <= distances[lane]) --k;
      window.starts[lane] = k, window.columns = std::max(window.columns, j - k);
    }
    return window;
  }

  const Moves* sweep_again(int top, const Window& window) {
    const auto [from, to] = columns_needed(top);
    const Word* along_top = top_of(top);
    for (int lane = 0; lane < kLanes; ++lane) {
      for (int c = 0; c <= window.columns; ++c)
        distances_[c][lane] = along_top[std::min(window.starts[lane] + c, to) - from][lane];
    }
    Moves* moves = worker_.moves.reserve<Moves>(size_t(window.columns) * words_in(top));
    sweep<true>(top, window, distances_, moves);
    return moves;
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

  // Turns the distances along the slab's top into those along its bottom, from the window's start on. False
  // if every pair is past the limit.
  template <bool Trace>
  bool sweep(int top, const Window& window, Word* distances, Moves* moves) {
    worker_.stop_check.tick(Score(window.columns) * kRows);
    const int words = words_in(top);
    return words == 1   ? sweep<1, Trace>(top, window, distances, moves)
           : words == 2 ? sweep<2, Trace>(top, window, distances, moves)
           : words == 3 ? sweep<3, Trace>(top, window, distances, moves)
                        : sweep<kWords, Trace>(top, window, distances, moves);
  }

  template <int Words, bool Trace>
  bool sweep(int top, const Window window, Word* distances, Moves* moves) {
    const Slab<Words> slab = load_slab<Words>(top);
    Word plus[Words], minus[Words];
    Word above = distances[0], below = above;
    for (int w = 0; w < Words; ++w) {
      plus[w] = slab.plus[w], minus[w] = slab.minus[w];
      for (int lane = 0; lane < kLanes; ++lane)
        below[lane] += __builtin_popcountll(slab.plus[w][lane] & slab.real[w][lane]);
    }
    distances[0] = below;

    for (int done = 0; done < window.columns; done += kColumns) {
      Word letters;
      for (int lane = 0; lane < kLanes; ++lane) {
        const int first = window.starts[lane] + done, n = pairs_[lane].n;
        letters[lane] = worker_.scoring.word(pairs_[lane].target + std::min(first, n), n - first);
      }
      const int stop = std::min(done + kColumns, window.columns);
      for (int j = done + 1; j <= stop; ++j, letters >>= 8) {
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
      if (limit_ >= 0 && stop % kColumnsPerLook == 0) {
        Word plus_now[Words], minus_now[Words];  // copies, so that the originals can stay in registers
        for (int w = 0; w < Words; ++w) plus_now[w] = plus[w], minus_now[w] = minus[w];
        if (!any_within_limit(plus_now, minus_now, above, top, window.starts[0] + stop)) return false;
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
  Word* tops_ = nullptr;
  std::vector<size_t> columns_before_;  // for each slab, how many those above it keep
  Score limit_;                         // on the distance, or -1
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
