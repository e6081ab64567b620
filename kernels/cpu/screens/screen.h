// Rules out the pairs that cannot pass the filters: by their lengths, by an index, and by bit-parallel
// bounds.
#pragma once

#include <optional>

#include "index.h"
#include "requirements.h"

namespace gpualign {

// The queries of one call. `identities` and `floors` have a value for each of `indices`.
struct Queries {
  Sequences sequences;
  int64_t count;
  const int64_t* indices;
  const double* identities;
  const Score* floors;  // Each is the lowest score that passes, or kNoScore.
  std::function<bool()> should_stop;

  Sequence operator[](int64_t k) const { return {sequences.at(indices[k]), sequences.length(indices[k])}; }
};

// Query k is compared with the targets of its group from `firsts[k]` up to `stop`. If there are
// `exclusions`, a target is left out where its own equals the query's.
struct Pairing {
  const int64_t *firsts, *groups, *exclusions, *target_exclusions;
  int64_t stop;
};

// A pair that the screen could not rule out.
struct Candidate {
  int query;  // This is its position among the queries of the call.
  int target;
  int distance;  // This is its edit distance within the band of its limits, if the screen has computed it.
};

// The targets [first, stop) in sorted order, and the loosest of one query's limits against any of them.
struct TargetRange {
  int first, stop;
  PathLimits loosest;
};

// For each query letter: the most that it can score, and the least that it loses of that if it is not
// matched.
struct LetterScores {
  std::vector<Score> gains, losses;
};

class Screen {
 public:
  // `groups` has a number for each target, which may be negative.
  Screen(Requirements requirements, Matching matching, LetterScores letters, Sequences targets,
         std::vector<int64_t> groups, int threads);

  // An index that is `for_itself` is smaller, and serves only the targets themselves as queries.
  void build_index(KeyMaker maker, bool for_itself, const std::function<bool()>& should_stop);

  // Returns the candidates in order, or nothing if there are more than `most`. A query uses the index
  // where that is cheaper than a scan, and `settled` says which did. The rest are scanned, if `may_scan`.
  std::optional<std::vector<Candidate>> block(const Queries& queries, const Pairing& pairing, bool may_scan,
                                              size_t most, bool* settled) const;

  // Checks query k against `targets[k]`. A verdict is the distance or 0, or -1 if the pair is ruled out.
  void pairs(const Queries& queries, const int64_t* targets, int* verdicts) const;

  // Returns the most that the query can score against any target.
  Score best_score(Sequence query) const;

  Threshold threshold_of(const Queries& queries, int64_t k) const;

  // Returns the targets of a group whose lengths allow a path that passes.
  TargetRange range_of(const Threshold& threshold, int64_t group) const;

  // Returns the least that a path loses by breaking this word: at one of its letters, or by a gap within it.
  // The cap keeps any sum over a query's words within 32 bits.
  int loss_of(const Code* word, int size) const {
    Score least = std::min<Score>(requirements.gap_loss, 4 * size);
    for (int k = 0; k < size; ++k) least = std::min(least, letters_.losses[word[k]]);
    return int(least);
  }

  Sequence target(int number) const { return {targets_.at(number), targets_.length(number)}; }
  Sequence ranked(int rank) const { return {targets_.at(order_[rank]), lengths_[rank]}; }

  const Requirements requirements;

 private:
  friend class BlockScreening;
  friend class Screener;

  const Matching matching_;
  const LetterScores letters_;
  const Sequences targets_;
  const std::vector<int64_t> groups_;
  const int count_, threads_;

  // A target's rank is its position once they are sorted by group, and then by length.
  std::vector<int> order_, lengths_;
  std::vector<int> ambiguous_;  // These ranks have a letter that also matches a usual one.
  std::optional<Index> index_;
  bool is_for_itself_ = false;
  std::optional<RepeatedKeys> repeated_;  // Such an index of deletions holds only these keys.
  bool has_groups_;
  bool is_literal_ = true;  // Every letter matches itself, and no other.
  int plain_letters_;       // Query codes below this match no other usual letter.
};

}  // namespace gpualign
