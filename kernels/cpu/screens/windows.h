// Finds the windows of some long sequences of DNA that hold every good alignment of a short one.
//
// A path that has few edits leaves many words of the short sequence whole, and those lie on nearby diagonals
// (Rasmussen, Stoye and Myers, 2006). So shared words are counted in bands of diagonals, and a band with too
// few is ruled out.
#pragma once

#include "../runtime/threads.h"

namespace gpualign {

// What the filters and the scoring require of every path. gpualign/screens/windows.py works it out.
struct WindowTerms {
  std::vector<Score> gains;  // A letter of a short sequence adds at most its gain to a score.
  double identity;           // over the columns, or 0
  // A base that is paired with another loses at least this of its gain.
  Score mismatch_loss;
  Score gap_open, gap_extend;  // No gap costs less than these say.
  bool local;
  bool is_literal;      // Only equal letters match.
  bool spares_shorter;  // The coverage is not that of the short sequence if the other is no longer.
  bool is_forced;       // Words are counted even where chance would give enough.
};

// One short sequence, and the long ones from `first` up to `stop`.
struct WindowQuery {
  int64_t sequence, first, stop;
  int64_t span;    // A path that reaches the identity has so many of its letters, or this is 0.
  int64_t lowest;  // No path that scores less is wanted.
};

struct Window {
  int64_t query, sequence, start, stop;
};

// The places of every word in some sequences.
class WindowIndex {
 public:
  WindowIndex(Sequences sequences, int64_t count, int threads, const std::function<bool()>& should_stop);

  // Returns the windows in order of query and of place. Those of a query do not touch.
  std::vector<Window> find(const WindowTerms& terms, Sequences shorts, const WindowQuery* queries,
                           size_t count, const std::function<bool()>& should_stop) const;

 private:
  friend class WindowSearch;

  // Each part of the letters has its own lists, which are in the order of their words. So those of a shorter
  // word are consecutive. A word takes two bits of each code, and may run on into the next sequence.
  static constexpr int64_t kPart = 1 << 22;
  struct Part {
    std::vector<uint32_t> starts, places;
    std::vector<std::pair<int64_t, int64_t>>
        rare;  // These are the runs of other letters than the four bases.
  };

  Part part_from(int64_t first, StopCheck& stop_check) const;

  const Sequences sequences_;
  const int64_t letters_;
  const int threads_;
  int word_ = 6;
  std::vector<Part> parts_;
};

}  // namespace gpualign
