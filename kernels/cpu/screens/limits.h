// What the filters demand of a pair's path, from its lengths alone.
//
// A path over m by n letters has M matches, X mismatches, I and D letters in gaps, and overhangs.
// Its edits are E = X + I + D.
#pragma once

#include <cmath>

#include "../edits/matching.h"

namespace gpualign {

constexpr int kUnlimited = 1 << 30;

struct Limits {
  int matches = 0;          // M is at least this
  int edits = kUnlimited;   // E is at most this, and then the whole query is aligned
  int breaks = kUnlimited;  // at most so many edits spoil words of the query,
  int overhang = 0;         // besides this many of its letters outside the path
  int slack = 0;            // the path keeps within band(); negative if there is no such path

  Band band(int m, int n) const { return {slack, n - m + slack}; }
  bool possible() const { return slack >= 0; }
};

// What is asked of one query's rows.
struct Bar {
  int m;
  double identity;  // or 0
  Score spare;      // the most that its letters can score, less the lowest score that passes; or -kNoScore
  int rare;         // letters that may go unmatched at no loss

  bool operator==(const Bar& other) const {
    return m == other.m && identity == other.identity && spare == other.spare && rare == other.rare;
  }
};

// Demand.fields in Python packs these in this order.
struct Demand {
  enum Basis { kAligned, kShorter, kNone };  // of identity. `full` is kAligned with no free end
  Score basis, free_query, free_target_start, free_target_end;
  Score local, highest;
  // The least that is lost by an unmatched query letter, by a letter in a gap, and by a whole gap.
  Score unmatched_loss, letter_loss, gap_loss;
  Score score_has_these_ends;  // so that a score bounds the edits between them
  Score is_distance;           // the score is minus the edit distance
  Score usual_letters;
  double query_coverage, target_coverage;

  bool free_target() const { return free_target_start || free_target_end; }
  FreeEnds free_ends() const { return {false, bool(free_target_start), bool(free_target_end)}; }

  // A filter divides in floating point, so a ratio that passes may be this much too low.
  static double lenient(double share) { return share * (1 - 1e-12); }
  static int at_least(double share, int length) { return int(std::ceil(lenient(share) * length)); }

  // M / (M + E) >= t gives E <= M (1 - t) / t.
  int most_edits(double identity, int matches) const {
    if (basis != kAligned || identity <= 0) return kUnlimited;
    return int(std::min<double>(matches * (1 / lenient(identity) - 1), kUnlimited));
  }

  // If any n allows a path then n = m does, and the n that do are a range.
  Limits limits(const Bar& bar, int n) const {
    const int m = bar.m, shorter = std::min(m, n);
    const int query_span = free_query ? at_least(query_coverage, m) : m;
    const int target_span = free_target() ? at_least(target_coverage, n) : n;
    Limits found;

    // The columns are no fewer than either side's aligned letters.
    if (basis != kNone)
      found.matches = at_least(bar.identity, basis == kShorter ? shorter : std::max(query_span, target_span));
    found.edits = found.breaks = most_edits(bar.identity, shorter);
    found.overhang = m - std::max(query_span, std::min(found.matches, m));
    if (bar.spare != -kNoScore) limit_by_score(found, bar, n);
    if (free_query) found.edits = kUnlimited;

    // A path leaves the diagonals of its two corners only over letters that it does not match.
    Score slack = m - found.matches;
    if (!free_query && !free_target()) {
      // D = I + n - m, so E >= 2I + n - m. And identity allows that only while it leaves M <= m - I.
      slack = std::min<Score>(slack, (Score(found.edits) - (n - m)) >> 1);
      const double t = lenient(bar.identity);
      if (basis == kAligned && t > 0)
        slack = std::min<Score>(slack, Score(std::floor((m - t * n) / (1 + t))));
    }
    slack = std::min<Score>(slack, found.edits);
    // A local path scores above 0, so its pairs must pay for the gap that the coverage forces.
    const Score forced = std::max(query_span - n, target_span - m);
    const bool too_dear = local && forced > 0 && forced * letter_loss >= shorter * highest;
    found.slack = too_dear || n - m + slack < 0 ? -1 : int(std::max<Score>(slack, -1));
    return found;
  }

 private:
  // Each unmatched letter and each gap takes its loss out of what is spare.
  void limit_by_score(Limits& found, const Bar& bar, int n) const {
    auto affordable = [&](Score spare, Score loss) {
      return spare < 0  ? -1
             : loss > 0 ? int(std::min<Score>(bar.rare + spare / loss, kUnlimited))
                        : kUnlimited;
    };
    const Score deleted = score_has_these_ends && !free_target() ? std::max(n - bar.m, 0) : 0;
    found.matches =
        std::max(found.matches, bar.m - affordable(bar.spare - deleted * letter_loss, unmatched_loss));
    if (score_has_these_ends)
      found.edits = std::min(found.edits, affordable(bar.spare, std::min(unmatched_loss, letter_loss)));
    // Overhanging letters are among the unmatched, and a gap in the query spoils one word.
    const int breaks = affordable(bar.spare, std::min(unmatched_loss, gap_loss));
    if (breaks < found.breaks) found.breaks = breaks, found.overhang = 0;
  }
};

}  // namespace gpualign
