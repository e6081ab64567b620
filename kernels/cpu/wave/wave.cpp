// One pair at a time, of any length: the score, and the path in linear space.
//
// A box whose moves fit in memory is filled and walked. A larger one is swept for a grid of
// checkpoints, and only the squares that the path crosses are done again, each as a box of its own.
// Unlike meeting in the middle, this gives the very path of the full table under ties.
#include <optional>

#include "../kernels.h"
#include "sweep.h"

namespace gpualign {
namespace {

// Moves that stay in the second-level cache are quicker to write than a square is to fill twice.
constexpr size_t kLeafBytes = 2 << 20;
// A grid of g squares a side is refilled in about 1 / g of the time of its sweep.
constexpr int kFinestGrid = 16;
// With a shorter side than this, a band of whole tiles leaves too little out.
constexpr int kShortestBanded = 2048;
// The first band is about as wide as one tile, since a narrower one would cost no less.
constexpr int kFirstHalfWidth = 64;

class Wave {
 public:
  Wave(Worker& worker, const Pair& pair, Tiles& tiles)
      : worker_(worker), rules_(worker.task.rules), pair_(pair), tiles_(tiles) {}

  void run() {
    const Box table{0, 0, pair_.m, pair_.n};
    End end = end_on_border(rules_, pair_.m, pair_.n);
    std::optional<GainBound> gain_bound;
    Coverage coverage{rules_.band};
    if (may_prune()) coverage = {-1, &gain_bound.emplace(worker_.scoring, pair_), pair_.floor};
    if (gain_bound) {
      coverage.least = std::max(coverage.least, score_in_band(*gain_bound));
      coverage.expected_rows = rows_in_doubt(*gain_bound, coverage.least);
    }

    Walk walk{};
    if (worker_.traces()) trace(table, {}, coverage, &end, walk);
    else sweep(table, {}, coverage).run(&end, nullptr, nullptr);
    if (is_result(end)) worker_.report(pair_, end.score, walk);
    else worker_.report_none(pair_);
  }

 private:
  bool forced(Strategy strategy) const { return worker_.task.strategy == strategy; }

  bool may_prune() const {
    return rules_.band < 0 &&
           (forced(Strategy::kWideningBand) || std::min(pair_.m, pair_.n) >= kShortestBanded);
  }

  bool is_result(End end) const {
    return end.score >= std::max(pair_.floor, -score_bound(rules_, pair_.m, pair_.n));
  }

  Sweep sweep(Box box, Borders borders, Coverage coverage) {
    return {tiles_, worker_, pair_, box, borders, coverage};
  }

  // Each row that a path strays from the diagonal costs it a step of its bound.
  Score rows_in_doubt(const GainBound& gain_bound, Score score) const {
    const Score step = std::max(rules_.highest + 2 * rules_.gap_extend, 1LL);
    return std::min<Score>(std::min(pair_.m, pair_.n), (gain_bound.at(0, 0, 0) - score) / step);
  }

  // Returns the best score in a band that widens for as long as it is much narrower than the part of the
  // table that its score cannot rule out. The last sweep covers that part, which proves the result.
  Score score_in_band(const GainBound& gain_bound) {
    const bool tiny = forced(Strategy::kWideningBand);
    Score score = kNoScore, in_doubt = std::min(pair_.m, pair_.n);
    for (Score half_width = tiny ? 1 : kFirstHalfWidth; half_width * (tiny ? 1 : 32) <= in_doubt;
         half_width *= 8) {
      End end;
      sweep({0, 0, pair_.m, pair_.n}, {}, {half_width}).run(&end, nullptr, nullptr);
      score = std::max(score, end.score);
      in_doubt = rows_in_doubt(gain_bound, score);
    }
    return score;
  }

  size_t move_bytes(Box box) const {
    return ((box.columns - 1) / tiles_.width + 1) * tiles_.move_bytes(box.rows);
  }

  bool is_leaf(Box box) const {
    if (box.rows <= tiles_.width && box.columns <= tiles_.width) return true;
    if (forced(Strategy::kCheckpoints) || forced(Strategy::kWideningBand)) return false;
    return box.rows <= tiles_.tallest && move_bytes(box) <= std::min(kLeafBytes, worker_.memory / 2);
  }

  // Each level of squares holds a fraction of the one above, so half the memory goes to this one.
  int grid_side(Box box) const {
    size_t line_pair = (size_t(box.rows) + box.columns) * sizeof(Edge);
    int squares = int(std::clamp<size_t>(worker_.memory / 2 / line_pair, 2, kFinestGrid));
    int longer = std::max(box.rows, box.columns);
    int widths = (longer / squares + tiles_.width - 1) / tiles_.width;
    // Squares of one tile waste too much on the edges of the wave.
    return std::max(widths, longer > 4 * tiles_.width ? 2 : 1) * tiles_.width;
  }

  // Walks from the box's last cell out of the box. For the whole table, finds `end` first.
  void trace(Box box, Borders borders, Coverage coverage, End* end, Walk& walk) {
    auto can_walk = [&] {
      if (end) walk = Walk::from(*end);
      return !end || is_result(*end);
    };
    if (is_leaf(box)) {
      char* moves = worker_.moves.reserve<char>(move_bytes(box));
      sweep(box, borders, {}).run(end, nullptr, moves);
      if (can_walk()) tiles_.follow(walk, box, moves);
      return;
    }
    Checkpoints grid(box, grid_side(box));
    sweep(box, borders, coverage).run(end, &grid, nullptr);
    if (!can_walk()) return;
    while (walk.inside(rules_, box.top, box.left)) {
      int down = (walk.i - box.top - 1) / grid.side, across = (walk.j - box.left - 1) / grid.side;
      int top = box.top + down * grid.side, left = box.left + across * grid.side;
      const Edge* row = down ? grid.row(down) : borders.top;
      const Edge* column = across ? grid.column(across) : borders.left;
      Borders inner{row ? row + across * grid.side : nullptr, column ? column + down * grid.side : nullptr};
      trace({top, left, walk.i - top, walk.j - left}, inner, {rules_.band}, nullptr, walk);
    }
  }

  Worker& worker_;
  const Rules rules_;
  const Pair& pair_;
  Tiles& tiles_;
};

}  // namespace

void align_in_wave(Worker& worker, const Pair& pair) { Wave(worker, pair, *Tiles::of(worker, pair)).run(); }

}  // namespace gpualign
