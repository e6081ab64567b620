// The forward and backward passes of the repeat model, with eight periods in a vector.
#include "repeats.h"

#include <cstring>

#include "../runtime/threads.h"

namespace gpualign {
namespace {

// The width is fixed, so that sums have the same order on every instruction set.
constexpr int kPeriodsAtOnce = 8;
typedef float Periods __attribute__((vector_size(4 * kPeriodsAtOnce), aligned(4), may_alias));

GA_INLINE float total_of(const Periods& v) {
  return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
}

// One thread's work.
class RepeatMarker {
 public:
  explicit RepeatMarker(const RepeatModel& model) : model_(model), states_(model.periods) {}

  void mark(const Code* codes, RepeatWindow window, bool* marks) {
    codes += window.first, marks += window.first;
    const int size = int(window.stop - window.first), blocks = model_.periods / kPeriodsAtOnce;
    load(codes, size);
    Periods* const states = reinterpret_cast<Periods*>(states_.data());
    const Periods* const entries = reinterpret_cast<const Periods*>(model_.entries);
    const float stays_out = 1 - model_.start, stays_in = 1 - model_.end;

    // Forward. The states are relative to the background's, which is therefore always 1.
    std::fill(states_.begin(), states_.end(), 0.f);
    float inside = 0;
    for (int i = 0; i < size; ++i) {
      const Periods* odds = odds_before(codes[i], i, size);
      const float scale = scales_[i] = 1 / (stays_out + model_.end * inside);
      Periods sum{};
      for (int b = 0; b < blocks; ++b)
        sum += states[b] = (entries[b] + stays_in * states[b]) * odds[b] * scale;
      inside = total_of(sum);
    }

    // Backward, under the same scales. So `outside` over `whole` is the chance that a letter is background.
    const float whole = 1 + model_.end * inside;
    std::fill(states_.begin(), states_.end(), model_.end);
    float outside = 1;
    for (int i = size - 1; i >= window.marked_first - window.first; --i) {
      if (i < window.marked_stop - window.first) marks[i] = 2 * outside < whole;
      const Periods* odds = odds_before(codes[i], i, size);
      const float leaving = model_.end * outside;
      Periods sum{};
      for (int b = 0; b < blocks; ++b) {
        const Periods emitted = odds[b] * states[b];
        sum += entries[b] * emitted;
        states[b] = (leaving + stays_in * emitted) * scales_[i];
      }
      outside = (stays_out * outside + total_of(sum)) * scales_[i];
    }
  }

 private:
  // For each letter that the window has, lists its odds against the window backwards, and then zeros.
  void load(const Code* codes, int size) {
    width_ = size + model_.periods;
    profile_.resize(size_t(model_.letters) * width_), scales_.resize(size);
    bool occurs[256] = {};
    for (int i = 0; i < size; ++i) occurs[codes[i]] = true;
    for (int a = 0; a < model_.letters; ++a) {
      if (!occurs[a]) continue;
      float* row = &profile_[size_t(a) * width_];
      for (int t = 0; t < size; ++t) row[t] = model_.odds[a * model_.letters + codes[size - 1 - t]];
      std::fill(row + size, row + width_, 0.f);
    }
  }

  // Returns the odds of letter i against those 1, 2, 3... places before it.
  const Periods* odds_before(Code letter, int i, int size) const {
    return reinterpret_cast<const Periods*>(&profile_[size_t(letter) * width_ + size - i]);
  }

  const RepeatModel& model_;
  std::vector<float> states_, scales_, profile_;
  int width_ = 0;
};

}  // namespace

void mark_repeats(const RepeatModel& model, const Code* codes, const RepeatWindow* windows, int64_t count,
                  int threads, const std::function<bool()>& should_stop, bool* marks) {
  // Starting a thread takes about as long as marking 16 proteins.
  std::atomic<int64_t> next{0};
  run_threads(int(std::min<int64_t>(threads, count / 16)), should_stop, [&](int, StopCheck stop_check) {
    RepeatMarker marker(model);
    for (int64_t k; (k = next++) < count;) {
      marker.mark(codes, windows[k], marks);
      stop_check.tick((windows[k].stop - windows[k].first) * model.periods * 8);
    }
  });
}

}  // namespace gpualign
