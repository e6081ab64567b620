// Marks tandem repeats and low complexity. gpualign/evalues/repeats.py explains the model, and has a twin of
// this code that must give the same marks: so every sum here has a fixed order, and none may be fused.
#pragma once

#include "../task.h"

namespace gpualign {

struct RepeatModel {
  const float* odds;  // These are the odds of two letters in a repeat, as a square of side `letters`.
  int letters;
  const float* entries;  // These are the chances of starting a repeat of period 1, 2, ... `periods`.
  int periods;           // This is a multiple of 8.
  float start, end;      // These are the chances of starting any repeat, and of ending one.
};

// Letters [first, stop) of the buffer are read, and those in [marked_first, marked_stop) get their marks.
struct RepeatWindow {
  int64_t first, stop, marked_first, marked_stop;
};

void mark_repeats(const RepeatModel& model, const Code* codes, const RepeatWindow* windows, int64_t count,
                  int threads, const std::function<bool()>& should_stop, bool* marks);

}  // namespace gpualign
