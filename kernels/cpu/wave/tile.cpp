// Fills a tile with vectors along the anti-diagonal.
//
// The top lane has the tile's first strip, the lane below it the second, and so on. Each lane is one
// row behind the lane above it, and takes over that lane's right edge at every step.
//
// Borders are 64-bit. Inside a tile scores are kept relative to its best border cell, and cells so
// close together differ little, so 16-bit lanes serve pairs of any length.
#include "tile.h"

#include <limits>

#include "../simd/peak.h"

namespace gpualign {
namespace {

// Taller tiles spend less on their edges; this many rows of borders still sit in the cache.
constexpr int kTallestTile = 2048;

// How far apart two H in one tile can be. The best path to one cell can be turned towards another
// k rows or columns away by giving up at most k pairs of letters and opening one gap.
Score tile_spread(const Rules& rules, int rows, int columns) {
  return Score(rows + columns) * (rules.highest + 2 * rules.gap_extend) + 2 * rules.gap_open;
}

// Moves borders into lanes of type T and back.
template <class T, int Pieces>
class LaneTiles : public Tiles {
 protected:
  using V = Vec<T>;
  static constexpr int kLanes = V::kLanes, kWidth = kLanes * kColumns;
  // Of 64-bit lanes a part is enough, which keeps sums with a base in range.
  static constexpr Score kHighest = std::min<Score>(std::numeric_limits<T>::max(), -kNoScore);

 public:
  // Values lie within a spread below the best border cell, less a gap or a substitution, and within
  // a spread above it, plus a substitution. Returns 0 if not even a square tile fits.
  static int tallest_exact(const Rules& rules) {
    Score step = 2 * rules.gap_open + rules.gap_extend + rules.short_extend - rules.lowest +
                 rules.tilted(rules.highest);
    for (int rows = rules.profiles ? Gathering<T>::kMostLetters : kTallestTile; rows >= kWidth; rows /= 2) {
      if (tile_spread(rules, rows, kWidth) + step < kHighest) return rows;
    }
    return 0;
  }

  void load_columns(int left, int columns) final {
    uint64_t words[kLanes];
    for (int k = 0; k < kLanes; ++k) {
      int offset = std::min(k * kColumns, columns);
      words[kLanes - 1 - k] = worker_.scoring.word(pair_.target + left + offset, columns - offset);
    }
    load(words);
  }

  void fill(Box box, Score corner, Edge* row, Edge* column, End* end, char* moves) final {
    const Frame frame = frame_for(box, corner, row, column);
    for (int r = 0; r < box.rows; ++r) {
      in_.best[r] = frame.best(column[r].best);
      for (int p = 0; p < Pieces; ++p) in_.gap[p][r] = frame.gap(column[r].gap[p]);
    }
    std::fill_n(in_.best + box.rows, 2 * kLanes, 0);
    for (T* gap : in_.gap) std::fill_n(gap + box.rows, 2 * kLanes, 0);

    Front front;
    load_top(front.strip, box, frame, corner, row);
    front.deletion = {};
    front.peak = {V::all(end ? frame.threshold(end->score) : 0), V{}, V::all(kWidth)};
    const bool locate = rules_.local && end;
    sweep(front, box, frame, locate, reinterpret_cast<RowMoves<T, Pieces>*>(moves));
    store_bottom(front.strip, box, frame, row);

    // The lane with the last column runs this many steps behind the first.
    const int lag = (box.columns - 1) / kColumns;
    for (int r = 0; r < box.rows; ++r) {
      column[r].best = frame.base + out_.best[r + lag];
      for (int p = 0; p < Pieces; ++p) column[r].gap[p] = frame.base + out_.gap[p][r + lag];
    }
    if (locate) offer_peak(front.peak, box, frame, *end);
    worker_.stop_check.tick(Score(steps(box.rows)) * kWidth);
  }

  size_t move_bytes(int rows) const final { return steps(rows) * sizeof(RowMoves<T, Pieces>); }

  void follow(Walk& walk, Box box, const char* moves) final {
    worker_.follow<Pieces>(walk, pair_, MovesOfBox{reinterpret_cast<const RowMoves<T, Pieces>*>(moves), box},
                           box.top, box.left);
  }

 protected:
  // Border cells that a band left out are raised to `floor`, which is below every true H of the
  // tile. So no cell gains more than its true score, and cells on optimal paths keep theirs.
  struct Frame {
    Score base, floor, gap_floor;

    GA_INLINE T best(Score value) const { return T(std::max(value - base, floor)); }
    GA_INLINE T gap(Score value) const { return T(std::max(value - base, gap_floor)); }
    T threshold(Score value) const { return best(std::min(value, base + kHighest)); }
  };

  struct Front {
    Strip<V, kColumns, Pieces> strip;
    Gap<V, Pieces> deletion;
    Peak<T> peak;
  };

  // H and D in each row, at one side of the tile.
  struct Side {
    T *best, *gap[Pieces];
  };

  LaneTiles(Worker& worker, const Pair& pair, int tallest)
      : Tiles(kWidth, tallest), worker_(worker), rules_(worker.task.rules), pair_(pair) {
    const int room = std::min(tallest, pair.m) + 2 * kLanes;
    T* next = letters_ = worker.letters.reserve<T>((3 + 2 * Pieces) * room);
    for (Side* side : {&in_, &out_}) {
      side->best = next += room;
      for (T*& gap : side->gap) gap = next += room;
    }
  }

  virtual void load(const uint64_t* words) = 0;
  virtual void sweep(Front& front, Box box, Frame frame, bool locate, RowMoves<T, Pieces>* moves) = 0;

  Worker& worker_;
  const Rules rules_;
  const Pair pair_;
  T* letters_;  // of each row
  Side in_, out_;

 private:
  static constexpr int steps(int rows) { return rows + kLanes - 1; }

  struct MovesOfBox {
    const RowMoves<T, Pieces>* moves;
    Box box;

    GA_INLINE bool has(Move move, int i, int j) const {
      unsigned column = j - 1 - box.left, lag = column % kWidth / kColumns;
      size_t step = size_t(column / kWidth) * steps(box.rows) + (i - 1 - box.top) + lag;
      return moves[step].has(move, column % kColumns, kLanes - 1 - lag);
    }
  };

  Frame frame_for(Box box, Score corner, const Edge* row, const Edge* column) const {
    // Neighbours in an explicit band can differ by any amount, so there the lanes hold whole scores.
    if (rules_.band >= 0) return {0, -kHighest / 2, -kHighest / 2};
    Score base = corner;
    for (int c = 0; c < box.columns; ++c) base = std::max(base, row[c].best);
    for (int r = 0; r < box.rows; ++r) base = std::max(base, column[r].best);
    Score floor = -tile_spread(rules_, box.rows, kWidth);
    if (rules_.local) floor = std::max(floor, -base);
    return {base, floor, floor - rules_.gap_open};
  }

  void load_top(Strip<V, kColumns, Pieces>& strip, Box box, Frame frame, Score corner,
                const Edge* row) const {
    T best[kWidth + 1], gap[Pieces][kWidth];
    best[0] = frame.best(corner);
    for (int c = 0; c < kWidth; ++c) {
      best[c + 1] = c < box.columns ? frame.best(row[c].best) : T(frame.floor);
      for (int p = 0; p < Pieces; ++p)
        gap[p][c] = c < box.columns ? frame.gap(row[c].gap[p]) : T(frame.gap_floor);
    }
    for (int lane = 0; lane < kLanes; ++lane) {
      int first = (kLanes - 1 - lane) * kColumns;
      strip.corner.raw[lane] = best[first];
      for (int c = 0; c < kColumns; ++c) {
        strip.best[c].raw[lane] = best[first + c + 1];
        for (int p = 0; p < Pieces; ++p) strip.insertion[c].piece[p].raw[lane] = gap[p][first + c];
      }
    }
  }

  void store_bottom(const Strip<V, kColumns, Pieces>& strip, Box box, Frame frame, Edge* row) const {
    for (unsigned c = 0; c < unsigned(box.columns); ++c) {
      int lane = kLanes - 1 - c / kColumns;
      row[c].best = frame.base + strip.best[c % kColumns][lane];
      for (int p = 0; p < Pieces; ++p)
        row[c].gap[p] = frame.base + strip.insertion[c % kColumns].piece[p][lane];
    }
  }

  void offer_peak(const Peak<T>& peak, Box box, Frame frame, End& end) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      if (peak.column[lane] >= box.columns) continue;
      end.offer(frame.base + peak.score[lane], box.top + 1 + peak.row[lane],
                box.left + 1 + peak.column[lane]);
    }
  }
};

template <class T>
struct BandFence {
  const Vec<T>* first_rows;  // of the band in each column, counted from the tile's first
  Vec<T> rows, height, outside;

  GA_INLINE Vec<T> operator()(int c, Vec<T> best) const {
    using Bits = typename Vec<T>::Bits;
    return select(Bits(rows.raw) - Bits(first_rows[c].raw) <= Bits(height.raw), best, outside);
  }
};

// A row's scores, with those of some cells replaced. Bit c of a lane says whether its column c is banned.
template <class T, class Row>
struct WithBans {
  Row row;
  Vec<T> bits, score;

  GA_INLINE Vec<T> operator[](int c) const {
    const T bit = T(1 << c);
    return select((bits.raw & bit) != 0, score, row[c]);
  }
};

template <class T, bool Local, class Scorer, bool Banded, int Pieces, bool HasBans = false>
class WaveTiles final : public LaneTiles<T, Pieces> {
  using Base = LaneTiles<T, Pieces>;
  using Base::kLanes, Base::kWidth, Base::pair_, Base::rules_;
  using typename Base::Frame, typename Base::Front;
  using V = Vec<T>;

 public:
  WaveTiles(Worker& worker, const Pair& pair, int tallest)
      : Base(worker, pair, tallest),
        scorer_(worker.scoring.of_query(pair.query),
                rules_.profiles ? pair.m : highest_code(pair.query, pair.m) + 1, worker.table) {}

 private:
  void load(const uint64_t* words) override {
    if (rules_.profiles) std::copy_n(words, kLanes, words_);
    else scorer_.load(words);
  }

  // Writes the letter of each of a box's rows. A profile's are its positions, which are tabulated box by box.
  T* write_letters(Box box, T* letters) {
    if constexpr (Local && std::is_same_v<Scorer, Gathering<T>>) {
      if (rules_.profiles) {
        scorer_.load(words_, box.top, box.rows);
        for (int r = 0; r < box.rows; ++r) *letters++ = Scorer::encode(r);
        return letters;
      }
    }
    return std::transform(pair_.query + box.top, pair_.query + box.bottom(), letters, Scorer::encode);
  }

  void sweep(Front& front, Box box, Frame frame, bool locate, RowMoves<T, Pieces>* moves) override {
    T* letters = std::fill_n(this->letters_, kLanes - 1, Scorer::kPadding);
    std::fill_n(write_letters(box, letters), kLanes, Scorer::kPadding);
    if constexpr (HasBans) {
      banned_.assign(size_t(box.rows + kLanes) * kLanes, 0);
      this->worker_.task.bans.for_each(pair_.row, box.top, box.bottom(), [&](int i, int j) {
        const int column = j - 1 - box.left, lag = column / kColumns;
        if (column >= 0 && column < box.columns)
          banned_[size_t(i - 1 - box.top + lag) * kLanes + kLanes - 1 - lag] |= 1 << column % kColumns;
      });
    }
    NoMoves none;
    moves ? run(front, box, frame, locate, moves) : run(front, box, frame, locate, &none);
  }

  void find_band(Box box, V first_column, V (&first_rows)[kColumns]) const {
    for (int c = 0; c < kColumns; ++c) {
      for (int lane = 0; lane < kLanes; ++lane) {
        Score j = std::min<Score>(box.left + 1 + first_column[lane] + c, pair_.n);
        first_rows[c].raw[lane] = T(band_centre(j, pair_.m, pair_.n) - rules_.band - box.top - 1);
      }
    }
  }

  template <class Moves>
  GA_NOINLINE void run(Front& saved, Box box, Frame frame, bool locate, Moves* moves) {
    const auto costs = costs_in<T, Pieces>(rules_, frame.floor);
    const T* letters = this->letters_;
    const auto in = this->in_, out = this->out_;
    const int last_lag = (box.columns - 1) / kColumns, last_column = (box.columns - 1) % kColumns;
    const bool narrow = box.columns < kWidth;
    V ahead, first_column;  // each lane's row less the step, and its first column
    for (int lane = 0; lane < kLanes; ++lane) {
      ahead.raw[lane] = T(lane - (kLanes - 1));
      first_column.raw[lane] = T((kLanes - 1 - lane) * kColumns);
    }
    const V least = V::all(frame.threshold(1)), never = V::all(Base::kHighest);
    V first_rows[kColumns];
    if (Banded) find_band(box, first_column, first_rows);
    Front front = saved;

    // While the wave enters and leaves the tile, lanes outside it keep their state.
    auto step = [&](int s, auto at_edge) __attribute__((always_inline)) {
      Strip<V, kColumns, Pieces>& strip = front.strip;
      const Strip<V, kColumns, Pieces> before = strip;
      V left = shift_down(strip.best[kColumns - 1], V::load(in.best + s));
      GA_UNROLL
      for (int p = 0; p < Pieces; ++p)
        front.deletion.piece[p] = shift_down(front.deletion.piece[p], V::load(in.gap[p] + s));
      V rows = add(ahead, V::all(s)), worth = least;
      auto fence = [&] {
        if constexpr (Banded) return BandFence<T>{first_rows, rows, V::all(2 * rules_.band), costs.zero};
        else return NoFence{};
      }();
      auto scores = [&]() __attribute__((always_inline)) {
        // A banned pair scores less than the two gaps that lead around it, so no optimal path has one.
        if constexpr (HasBans)
          return WithBans<T, typename Scorer::Row>{scorer_.row(letters + s),
                                                   V::load(&banned_[size_t(s) * kLanes]),
                                                   V::all(-2 * rules_.gap_open - 1)};
        else return scorer_.row(letters + s);
      };
      strip.template descend<Local>(left, front.deletion, scores(), costs,
                                    moves[std::is_empty_v<Moves> ? 0 : s], fence);
      if constexpr (at_edge) {
        auto inside = typename V::Bits(rows.raw) < std::make_unsigned_t<T>(box.rows);
        strip.corner = select(inside, strip.corner, before.corner);
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) {
          strip.best[c] = select(inside, strip.best[c], before.best[c]);
          GA_UNROLL
          for (int p = 0; p < Pieces; ++p)
            strip.insertion[c].piece[p] =
                select(inside, strip.insertion[c].piece[p], before.insertion[c].piece[p]);
        }
        worth = select(inside, least, never);
      }
      if (Local && locate) front.peak.note_place(strip.best, worth, rows, first_column);
      out.best[s] = strip.best[kColumns - 1][0];
      GA_UNROLL
      for (int p = 0; p < Pieces; ++p) out.gap[p][s] = front.deletion.piece[p][0];
      if (__builtin_expect(narrow, 0)) {
        // Nothing lies right of a narrow tile, so its D is never read.
        T cells[kColumns][kLanes];
        GA_UNROLL
        for (int c = 0; c < kColumns; ++c) strip.best[c].store(cells[c]);
        out.best[s] = cells[last_column][kLanes - 1 - last_lag];
      }
    };
    for (int s = 0; s < box.rows + last_lag; ++s) {
      // Wider lanes are rare, and not worth compiling twice.
      if (sizeof(T) == 2 && s == kLanes - 1) {
        for (; s < box.rows - 1; ++s) step(s, std::false_type{});
      }
      step(s, std::true_type{});
    }
    saved = front;
  }

  Scorer scorer_;
  uint64_t words_[kLanes];
  std::vector<T> banned_;  // This has the bits of WithBans for each step.
};

template <class T, bool Local, bool Banded, int Pieces = 1>
std::unique_ptr<Tiles> with_scorer(Worker& worker, const Pair& pair, int tallest) {
  if constexpr (sizeof(T) < 8) {
    if (worker.scoring.is_plain(pair)) {
      return std::make_unique<WaveTiles<T, Local, Comparing<T>, Banded, Pieces>>(worker, pair, tallest);
    }
  }
  return std::make_unique<WaveTiles<T, Local, Gathering<T>, Banded, Pieces>>(worker, pair, tallest);
}

template <class T, int Pieces = 1>
std::unique_ptr<Tiles> if_exact(Worker& worker, const Pair& pair) {
  const int tallest = LaneTiles<T, Pieces>::tallest_exact(worker.task.rules);
  if (!tallest) return nullptr;
  if (worker.task.bans.offsets)
    return std::make_unique<WaveTiles<T, true, Gathering<T>, false, Pieces, true>>(worker, pair, tallest);
  return worker.task.rules.local ? with_scorer<T, true, false, Pieces>(worker, pair, tallest)
                                 : with_scorer<T, false, false, Pieces>(worker, pair, tallest);
}

}  // namespace

std::unique_ptr<Tiles> Tiles::of(Worker& worker, const Pair& pair) {
  if (worker.task.rules.band >= 0) {
    // Minus infinity is -2^30. It drifts by the bound at most, and must stay below minus twice that.
    const bool narrow = score_bound(worker.task.rules, pair.m, pair.n) < (1 << 28);
    return narrow ? with_scorer<int32_t, false, true>(worker, pair, kTallestTile)
                  : with_scorer<int64_t, false, true>(worker, pair, kTallestTile);
  }
  if (worker.task.rules.pieces() == 2) {
    if (auto tiles = if_exact<int16_t, 2>(worker, pair)) return tiles;
    return if_exact<int64_t, 2>(worker, pair);
  }
  if (auto tiles = if_exact<int16_t>(worker, pair)) return tiles;
  if (auto tiles = if_exact<int32_t>(worker, pair)) return tiles;
  return if_exact<int64_t>(worker, pair);
}

}  // namespace gpualign
