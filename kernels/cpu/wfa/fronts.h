// The wavefronts of one pair, and the memory in which they lie.
#pragma once

#include "remaining.h"

namespace gpualign {

// For each diagonal of a span, the furthest row that paths reach for one penalty: in any way, and then at the
// end of an insertion and of a deletion for each piece of the gap cost.
class Front {
  using V = Vec<int32_t>;

 public:
  static constexpr int kNowhere = INT32_MIN / 2, kAny = 0;
  static constexpr int inserting(int piece) { return 1 + 2 * piece; }
  static constexpr int deleting(int piece) { return 2 + 2 * piece; }

  // One of those, with a vector of kNowhere before it and after it.
  struct Rows {
    int* first;
    Span span;

    GA_INLINE V load(int k) const {
      return V::load(first + (std::clamp(k, span.first - V::kLanes, span.last + 1) - span.first));
    }
    GA_INLINE int& operator[](ptrdiff_t k) const { return first[k - span.first]; }
  };

  // The two letters after the point on diagonal k cost less than a mismatch.
  struct CheapStep {
    int k, row, cost;
  };

  static size_t room(Span span, int kinds) { return size_t(span.size() + 2 * V::kLanes) * kinds; }

  Front() : first_(nothing() + V::kLanes) {}
  Front(Span span, int* room) : span(span), first_(room + V::kLanes), stride_(span.size() + 2 * V::kLanes) {}

  GA_INLINE Rows rows(int kind = kAny) const { return {first_ + size_t(kind) * stride_, span}; }
  bool reaches(int kind, int k, int i) const {
    return span.first <= k && k <= span.last && rows(kind)[k] >= i;
  }

  // It must be finished.
  int furthest_row() const {
    V most = V::all(0);
    for (int k = 0; k < span.size(); k += V::kLanes) most = max(most, V::load(first_ + k));
    int row = 0;
    for (int lane = 0; lane < V::kLanes; ++lane) row = std::max(row, most[lane]);
    return row;
  }

  // Gives up the diagonals outside a part of its span, and writes the margins.
  void finish(Span part, int kinds) {
    if (!part.size()) return void(*this = {});
    first_ += part.first - span.first, span = part;
    for (int kind = 0; kind < kinds; ++kind) {
      int* const first = rows(kind).first;
      V::all(kNowhere).store(first - V::kLanes), V::all(kNowhere).store(first + span.size());
    }
  }

  void add(CheapStep step) {
    if (cheap_steps.empty()) cheap_steps.reserve(std::min(span.last - step.k + 1, 256));
    cheap_steps.push_back(step), cheap_costs_ |= 1u << step.cost % 32;
  }
  bool may_step_for(int cost) const { return cheap_costs_ >> cost % 32 & 1; }

  Span span;
  std::vector<CheapStep> cheap_steps;

 private:
  static int* nothing() {
    static V margins[2] = {V::all(kNowhere), V::all(kNowhere)};
    return reinterpret_cast<int*>(margins);
  }

  int* first_;
  int stride_ = 0;
  unsigned cheap_costs_ = 0;
};

// Hands out room from a thread's blocks, which it keeps for the next pair.
class Blocks {
 public:
  explicit Blocks(std::vector<Buffer>& buffers) : buffers_(buffers) {}

  int* take(size_t count) {
    if (count > left_) {
      if (used_ == buffers_.size()) buffers_.emplace_back();
      left_ = std::max(count, kBlock), next_ = buffers_[used_++].reserve<int>(left_);
      taken_ += left_ * sizeof(int);
    }
    left_ -= count;
    return std::exchange(next_, next_ + count);
  }

  size_t bytes() const { return taken_; }

  // Returns one that hands out the blocks which this one has not touched.
  Blocks rest() const {
    Blocks others(*this);
    return others.left_ = 0, others;
  }

 private:
  static constexpr size_t kBlock = 1 << 16;

  std::vector<Buffer>& buffers_;
  size_t used_ = 0, left_ = 0, taken_ = 0;
  int* next_ = nullptr;
};

}  // namespace gpualign
