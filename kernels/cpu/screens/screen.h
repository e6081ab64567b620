// Rules out pairs that cannot pass the filters: by lengths, an index, and bit-parallel bounds.
#pragma once

#include <optional>

#include "index.h"
#include "limits.h"

namespace gpualign {

// The queries of one call. The arrays after `indices` have a value for each of those.
struct Asked {
  Sequences queries;
  int64_t count;
  const int64_t* indices;
  const double* identities;
  const Score* floors;  // the lowest score that passes, or kNoScore
  int threads;
  std::function<bool()> should_stop;
};

// Whom each query meets: the targets of its group from its first up to `stop`, less those of its label.
struct Reach {
  const int64_t *firsts, *groups, *labels, *target_labels;
  int64_t stop;
};

struct Survivor {
  int query;  // its place among those asked
  int target;
  int distance;  // where the score is minus that
};

struct Screened {
  std::vector<Survivor> survivors;  // in order
  bool is_whole = true;             // or else there were too many
};

class Screen {
 public:
  // `gains` are the most that each query letter scores. `groups` are the targets'.
  Screen(Demand demand, Matching matching, std::vector<Score> gains, Sequences targets, int count,
         const int64_t* groups);

  // One that is `for_itself` serves only the targets themselves as queries.
  void build_index(KeyMaker maker, bool for_itself, const std::function<bool()>& should_stop);

  // A query is `served` by the index if that is the cheaper. The rest scan their targets, if `may_scan`.
  Screened block(const Asked& asked, const Reach& reach, bool may_scan, size_t most, bool* served) const;

  // Query k against target `targets[k]`: its distance or 0, or -1 if it is ruled out.
  void pairs(const Asked& asked, const int64_t* targets, int* verdicts) const;

  Bar bar_of(const Asked& asked, int64_t k) const;

  const Demand demand;

 private:
  friend class Screener;

  Sequence ranked(int rank) const { return {targets_.at(order_[rank]), lengths_[rank]}; }

  const Matching matching_;
  const std::vector<Score> gains_;
  const Sequences targets_;
  const int count_;
  const int64_t* const groups_;

  // By rank: in order of group, then length.
  std::vector<int> order_, lengths_;
  std::vector<int> wild_;  // the ranks with a letter that a usual one matches besides itself
  std::optional<Index> index_;
  std::optional<RepeatedKeys> repeated_;  // all that the index has, if it is for the targets alone
  std::vector<int> ranks_;                // then also of each target
  int plain_letters_;                     // query codes below this match no other letter, the wild ones apart
};

}  // namespace gpualign
