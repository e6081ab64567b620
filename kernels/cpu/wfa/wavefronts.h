// Aligns one pair by furthest-reaching points (Marco-Sola and others, 2021), in a time that follows its
// penalty, and to the very path of the full table.
//
// Penalties never fall along a diagonal. A path to (i + 1, j + 1) that avoids (i, j) ends in a gap, which
// could end at (i, j) for no more, or it starts on a border, where it could start a letter earlier. So
//
//   - a cell costs at most s if the front of s reaches it or passes it on its diagonal, and
//   - a cell of an optimal path that costs just s is reached by that front, as its predecessor is by its own.
//
// The walk back asks no more than that: whether a neighbour is cheap enough for a step to be optimal.
#pragma once

#include "fronts.h"

namespace gpualign {

// Linear gaps have 0 `Pieces`, since a gap that goes on is no cheaper than a new one.
template <int Pieces>
class Wavefronts {
  using V = Vec<int32_t>;
  static constexpr int kKinds = 1 + 2 * Pieces, kGaps = std::max(Pieces, 1);

 public:
  // The last fronts of every `spacing` are kept, and the walk makes the others again. With 0, none is kept.
  Wavefronts(Worker& worker, const Penalties& penalties, const Pair& pair, const Comparable& letters,
             const Remaining& remaining, int spacing)
      : worker_(worker),
        penalties_(penalties),
        rules_(penalties.rules),
        pair_(pair),
        letters_(letters),
        remaining_(remaining),
        spacing_(spacing),
        mismatch_(letters.mismatch),
        kept_(worker.blocks) {}

  // Finds the best end of a path that costs at most `limit`. Returns false if that needs more `memory`.
  bool find_end(int limit, size_t memory, End& end) {
    fronts_.resize(size_t(penalties_.depth) + limit + 1);
    std::vector<std::vector<int>> ring(spacing_ == 1 ? 1 : penalties_.depth + 1);
    const Span starts = remaining_.starts(limit);
    for (int s = 0; s <= limit; ++s) {
      if (const int past = s - penalties_.depth - 1;
          past >= 0 && !letters_.is_plain && (spacing_ == 1 || !is_kept(past)))
        front(past).cheap_steps = std::vector<Front::CheapStep>();
      const Start start = start_at(s);
      const bool may_start = start.span.size() && s + remaining_.of_rows(start.row) <= limit;
      const Span span = reached(s)
                            .with(may_start ? start.span.within(starts) : Span{})
                            .within(remaining_.affordable(limit - s));
      if (!span.size()) continue;
      const size_t room = Front::room(span, kKinds);
      std::vector<int>& passing = ring[s % ring.size()];
      if (!is_kept(s) && passing.size() < room) passing.resize(room + room / 4);
      fill(s, span, is_kept(s) ? kept_.take(room) : passing.data());
      front(s).finish(alive(s, limit), kKinds);
      const int furthest = front(s).furthest_row();
      limit = offer_ends(s, furthest, limit, end), furthest_ = std::max(furthest_, furthest);
      if (kept_.bytes() > memory) return false;
    }
    return true;
  }

  int furthest_row() const { return furthest_; }

  Walk walk_from(End end) {
    Walk walk = Walk::from(end);
    char* const text = worker_.text_end(pair_);
    int s = int((end.i * rules_.highest - end.score) / penalties_.unit), kind = Front::kAny;
    for (int known = spacing_ > penalties_.depth ? s + 1 : 0; walk.i > 0 && walk.j > 0;) {
      const int i = walk.i, j = walk.j, k = j - i;
      if (s < known) make_again(known = s / spacing_ * spacing_, s, k);
      if (kind != Front::kAny) {
        const int piece = (kind - 1) / 2;
        const bool inserts = kind == Front::inserting(piece);
        const Penalties::Gap gap = inserts ? penalties_.insertion[piece] : penalties_.deletion[piece];
        walk.put(inserts ? 'I' : 'D', 1, text), inserts ? --walk.i : --walk.j;
        const bool opens = front(s - gap.open).reaches(Front::kAny, walk.j - walk.i, walk.i);
        s -= opens ? gap.open : gap.extend, kind = opens ? Front::kAny : kind;
        continue;
      }
      // A local path stops where its score is 0.
      const int most = std::min(rules_.local ? i - s / penalties_.overhang : i, j);
      if (most == 0) break;
      const Code a = pair_.query[i - 1], b = pair_.target[j - 1];
      if (const int same = letters_.run_before(i, j, most)) {
        walk.put('=', same, text), walk.i -= same, walk.j -= same;
      } else if (front(s - penalties_.of(a, b)).reaches(Front::kAny, k, i - 1)) {
        walk.put(rules_.match(worker_.task.matrix, a, b) ? '=' : 'X', 1, text);
        s -= penalties_.of(a, b), --walk.i, --walk.j;
      } else {
        kind = gap_into(s, k, i);
      }
    }
    return walk;
  }

 private:
  // Some diagonals on which a path may start, all in one row.
  struct Start {
    Span span;
    int row = 0;
  };

  Front& front(int s) { return fronts_[s + penalties_.depth]; }
  bool is_kept(int s) const { return spacing_ && s % spacing_ >= spacing_ - penalties_.depth; }

  Start start_at(int s) const {
    if (s == 0) return {{0, rules_.free_target_start ? pair_.n : 0}, 0};
    if (!rules_.free_query_start || s % penalties_.overhang || s / penalties_.overhang > pair_.m) return {};
    const int row = s / penalties_.overhang;
    return {{-row, rules_.local ? pair_.n - row : -row}, row};
  }

  // Returns a span that holds every step from the earlier fronts to that of s.
  Span reached(int s) {
    Span span = front(s - mismatch_).span;
    for (int cost = 1; cost < mismatch_ && !letters_.is_plain; ++cost) {
      if (front(s - cost).may_step_for(cost)) span = span.with(front(s - cost).span);
    }
    for (int p = 0; p < kGaps; ++p) {
      const Penalties::Gap insertion = penalties_.insertion[p], deletion = penalties_.deletion[p];
      const Span above = front(s - insertion.open).span.with(front(s - insertion.extend).span);
      const Span left = front(s - deletion.open).span.with(front(s - deletion.extend).span);
      span = span.with({above.first - 1, above.last - 1}).with({left.first + 1, left.last + 1});
    }
    return span;
  }

  void fill(int s, Span span, int* room) {
    const Front::Rows rows = (front(s) = Front(span, room)).rows();
    step(s, front(s));
    const Start start = start_at(s);
    for (int k = std::max(start.span.first, span.first); k <= std::min(start.span.last, span.last); ++k)
      rows[k] = std::max(rows[k], start.row);
    worker_.stop_check.tick(16LL * span.size() + 256);
    for (int cost = 1; cost < mismatch_ && !letters_.is_plain; ++cost) {
      if (!front(s - cost).may_step_for(cost)) continue;
      for (const auto& [k, row, own] : front(s - cost).cheap_steps) {
        if (own == cost && span.first <= k && k <= span.last) rows[k] = std::max(rows[k], row);
      }
    }
    letters_.is_plain ? slide<true>(front(s)) : slide<false>(front(s));
  }

  // Takes a mismatch, or one letter of a gap, from the earlier fronts. A step out of the table stands for
  // the same step from an earlier cell, to the end of its diagonal.
  GA_NOINLINE void step(int s, const Front& next) {
    struct Ways {
      Front::Rows opening, extending, into;
    } inserting[kGaps], deleting[kGaps];
    for (int p = 0; p < kGaps; ++p) {
      auto ways = [&](Penalties::Gap gap, int kind) {
        return Ways{front(s - gap.open).rows(), front(s - gap.extend).rows(kind), next.rows(kind)};
      };
      inserting[p] = ways(penalties_.insertion[p], Pieces ? Front::inserting(p) : Front::kAny);
      deleting[p] = ways(penalties_.deletion[p], Pieces ? Front::deleting(p) : Front::kAny);
    }
    const Front::Rows mismatched = front(s - mismatch_).rows(), into = next.rows();
    const V one = V::all(1), last_row = V::all(pair_.m);
    V last_column;
    for (int lane = 0; lane < V::kLanes; ++lane) last_column.raw[lane] = pair_.n - into.span.first - lane;
    for (int k = into.span.first; k <= into.span.last; k += V::kLanes) {
      V best = add(mismatched.load(k), one);
      GA_UNROLL
      for (int p = 0; p < kGaps; ++p) {
        V insertion = inserting[p].opening.load(k + 1), deletion = deleting[p].opening.load(k - 1);
        if constexpr (Pieces > 0) {
          insertion = max(insertion, inserting[p].extending.load(k + 1));
          deletion = max(deletion, deleting[p].extending.load(k - 1));
          add(insertion, one).store(&inserting[p].into[k]), deletion.store(&deleting[p].into[k]);
        }
        best = max3(best, add(insertion, one), deletion);
      }
      min(best, min(last_row, last_column)).store(&into[k]);
      last_column = subtract(last_column, V::all(V::kLanes));
    }
  }

  // Moves each point past the letters that follow it at no cost. Most are off the path, and stop at once.
  template <bool IsPlain>
  GA_NOINLINE void slide(Front& front) const {
    const Front::Rows rows = front.rows();
    const Code *const query = letters_.query, *const target = letters_.target;
    const uint64_t unusual = IsPlain ? 0 : letters_.unusual_bits;
    for (ptrdiff_t k = rows.span.first, last = rows.span.last; k <= last; ++k) {
      const ptrdiff_t i = rows[k];
      if (i < 0) continue;
      const uint64_t differences = Comparable::word(query + i) ^ Comparable::word(target + k + i);
      if (__builtin_expect(differences && !(differences & unusual), 1))
        rows[k] = int(i) + (__builtin_ctzll(differences) >> 3);
      else rows[k] = IsPlain ? int(i) + letters_.run(int(i), int(i + k)) : slide(front, int(k), int(i));
    }
  }

  GA_NOINLINE int slide(Front& front, int k, int i) const {
    for (;; ++i) {
      i += letters_.run(i, i + k);
      if (i == pair_.m || i + k == pair_.n) return i;
      const int cost = penalties_.of(pair_.query[i], pair_.target[i + k]);
      if (cost == 0) continue;
      if (cost < letters_.mismatch) front.add({k, i + 1, cost});
      return i;
    }
  }

  // Returns the span of a front without those of its outer points that cannot end within the limit.
  Span alive(int s, int limit) {
    const Front::Rows rows = front(s).rows();
    const int lowest = lowest_ = remaining_.first_row_within(limit - s, lowest_);
    auto is_dead = [&](int k) { return rows[k] < lowest || s + remaining_.at(k, rows[k]) > limit; };
    Span span = rows.span;
    while (span.size() && is_dead(span.first)) ++span.first;
    while (span.size() && is_dead(span.last)) --span.last;
    return span;
  }

  // Returns the limit, which falls to the total of any path that ends in this front.
  int offer_ends(int s, int furthest, int limit, End& end) {
    const Front::Rows rows = front(s).rows();
    const int m = pair_.m, n = pair_.n;
    if (s + Score(penalties_.overhang) * (m - furthest) > limit) return limit;
    if (!rules_.local && furthest < m && !(rules_.free_query_end && furthest + rows.span.last >= n))
      return limit;
    for (int k = rows.span.first; k <= rows.span.last; ++k) {
      const int i = rows[k], j = i + k;
      const bool may_end =
          rules_.local || (i == m && (j == n || rules_.free_target_end)) || (j == n && rules_.free_query_end);
      if (i < 0 || !may_end) continue;
      end.offer(i * rules_.highest - s * penalties_.unit, i, j);
      limit = int(std::min<Score>(limit, s + Score(penalties_.overhang) * (m - i)));
    }
    return limit;
  }

  // Makes the fronts from `first` to `last` again, on just the diagonals that can lead to k in the last.
  void make_again(int first, int last, int k) {
    Blocks blocks = kept_.rest();
    for (int s = first; s <= last; ++s) {
      const Span leading{k - (last - s) / penalties_.deletion[0].extend,
                         k + (last - s) / penalties_.insertion[0].extend};
      const Span span = front(s).span.within(leading);
      if (span.size()) fill(s, span, blocks.take(Front::room(span, kKinds)));
      front(s).finish(span, kKinds);
    }
  }

  // Returns the kind of gap that the rule for ties takes into a cell that costs s.
  int gap_into(int s, int k, int i) {
    if (Pieces == 0)
      return front(s - penalties_.insertion[0].open).reaches(Front::kAny, k + 1, i - 1) ? Front::inserting(0)
                                                                                        : Front::deleting(0);
    for (int p = Pieces - 1; p >= 0; --p) {
      if (front(s).reaches(Front::inserting(p), k, i)) return Front::inserting(p);
    }
    return Front::deleting(Pieces > 1 && front(s).reaches(Front::deleting(1), k, i));
  }

  Worker& worker_;
  const Penalties& penalties_;
  const Rules& rules_;
  const Pair& pair_;
  const Comparable& letters_;
  const Remaining& remaining_;
  const int spacing_, mismatch_;
  int lowest_ = 0, furthest_ = 0;  // No point above the first is alive, and none is below the second.
  Blocks kept_;
  std::vector<Front> fronts_;  // They begin with as many empty ones as a step can look back.
};

}  // namespace gpualign
