// Turns a job's filters into limits on the path of a pair, given only the pair's lengths.
//
// A path over m by n letters has M matches, X mismatches, I and D letters in gaps, and overhangs.
// Its edits are E = X + I + D.
#pragma once

#include <cmath>

#include "../edits/matching.h"

namespace gpualign {

constexpr int kUnlimited = 1 << 30;

// What holds for every path that passes the filters.
struct PathLimits {
  int matches = 0;          // M is at least this.
  int edits = kUnlimited;   // E is at most this. If it is limited, the whole query is aligned.
  int breaks = kUnlimited;  // At most this many edits break words of the query.
  int overhang = 0;         // At most this many more of its letters lie outside the path.
  int slack = 0;            // The path keeps within band(). It is negative if no path can pass.

  Band band(int m, int n) const { return {slack, n - m + slack}; }
  bool possible() const { return slack >= 0; }
};

// The identity and the score that the rows of one query must reach.
struct Threshold {
  int m;
  double identity;  // It is 0 if any identity passes.
  Score spare;      // The query's best possible score less the lowest that passes, or -kNoScore for no floor.
  int rare;         // The number of its ambiguous letters, which may go unmatched at no loss.

  bool operator==(const Threshold& other) const {
    return m == other.m && identity == other.identity && spare == other.spare && rare == other.rare;
  }
};

// What the filters and the scoring require of every pair. gpualign/screens/requirements.py works it out.
struct Requirements {
  // These say what identity divides by. `--identity full` counts the columns of a path with no free end.
  bool identity_over_columns, identity_over_shorter;
  bool free_query, free_target_start, free_target_end;
  bool local;
  bool score_has_these_ends;  // If so, a floor on the score also limits the edits between the ends.
  bool is_distance;           // The score is minus the edit distance.
  int usual_letters;          // The codes from here on are ambiguous letters.
  Score highest;              // This is the best score of any pair of letters.
  // These are the least that is lost by an unmatched query letter, by a letter in a gap, and by a whole gap.
  Score unmatched_loss, letter_loss, gap_loss;
  double query_coverage, target_coverage, shorter_coverage;

  bool free_target() const { return free_target_start || free_target_end; }
  FreeEnds free_ends() const { return {false, free_target_start, free_target_end}; }

  // A filter divides in floating point, so a ratio that passes may be this much too low.
  static double lenient(double share) { return share * (1 - 1e-12); }
  static int at_least(double share, int length) { return int(std::ceil(lenient(share) * length)); }

  // M / (M + E) >= t gives E <= M (1 - t) / t.
  int most_edits(double identity, int matches) const {
    if (!identity_over_columns || identity <= 0) return kUnlimited;
    return int(std::min<double>(matches * (1 / lenient(identity) - 1), kUnlimited));
  }

  // Returns the toll that tells most of m by n letters, or none if the plain common subsequence does. A toll
  // well below the identity leaves a path that passes a margin over the best by chance.
  Toll toll(double identity, int m, int n) const {
    const bool is_on_query = m > n, is_free = is_on_query ? free_query : free_target();
    const bool suits =
        identity_over_columns && is_free && 4 * Score(std::max(m, n)) > 5 * Score(std::min(m, n));
    return {suits ? std::max(int(8 * identity) - 2, 0) : 0, is_on_query};
  }

  // A path spans no more letters than it has columns, and those are at most M / t.
  static int least_after(Toll toll, double identity, int matches) {
    return int(std::floor(matches * (1 - toll.eighths / (8 * lenient(identity))))) - toll.eighths + 1;
  }

  // Returns the limits against a target of n letters. If any n allows a path then n = m does, and the n
  // that do are a range.
  PathLimits limits(const Threshold& threshold, int n) const {
    const int m = threshold.m, shorter = std::min(m, n);
    const int query_span = free_query ? at_least(query_coverage, m) : m;
    const int target_span = free_target() ? at_least(target_coverage, n) : n;
    PathLimits found;

    // The columns are no fewer than either side's aligned letters.
    if (identity_over_columns)
      found.matches = at_least(threshold.identity,
                               std::max({query_span, target_span, at_least(shorter_coverage, shorter)}));
    if (identity_over_shorter) found.matches = at_least(threshold.identity, shorter);
    found.edits = found.breaks = most_edits(threshold.identity, shorter);
    found.overhang = m - std::max(query_span, std::min(found.matches, m));
    if (threshold.spare != -kNoScore) limit_by_score(found, threshold, n);
    if (free_query) found.edits = kUnlimited;

    // A path leaves the diagonals of its two corners only over letters that it does not match.
    Score slack = m - found.matches;
    if (!free_query && !free_target()) {
      // D = I + n - m, so E >= 2I + n - m. And identity allows that only while it leaves M <= m - I.
      slack = std::min<Score>(slack, (Score(found.edits) - (n - m)) >> 1);
      const double t = lenient(threshold.identity);
      if (identity_over_columns && t > 0)
        slack = std::min<Score>(slack, Score(std::floor((m - t * n) / (1 + t))));
    }
    slack = std::min<Score>(slack, found.edits);
    // A local path scores above 0, so its pairs must pay for the gap that the coverage forces.
    const Score forced = std::max(query_span - n, target_span - m);
    const bool too_costly = local && forced > 0 && forced * letter_loss >= shorter * highest;
    found.slack = too_costly || n - m + slack < 0 ? -1 : int(std::max<Score>(slack, -1));
    return found;
  }

 private:
  // Each unmatched letter and each gap takes its loss out of the spare score.
  void limit_by_score(PathLimits& found, const Threshold& threshold, int n) const {
    const auto [m, identity, spare, rare] = threshold;
    auto affordable = [rare = rare](Score budget, Score loss) {
      return budget < 0 ? -1 : loss > 0 ? int(std::min<Score>(rare + budget / loss, kUnlimited)) : kUnlimited;
    };
    const Score deleted = score_has_these_ends && !free_target() ? std::max(n - m, 0) : 0;
    found.matches = std::max(found.matches, m - affordable(spare - deleted * letter_loss, unmatched_loss));
    if (score_has_these_ends)
      found.edits = std::min(found.edits, affordable(spare, std::min(unmatched_loss, letter_loss)));
    // Overhanging letters are among the unmatched, and a gap in the query breaks one word.
    const int breaks = affordable(spare, std::min(unmatched_loss, gap_loss));
    if (breaks < found.breaks) found.breaks = breaks, found.overhang = 0;
  }
};

}  // namespace gpualign
