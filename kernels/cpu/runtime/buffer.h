// Scratch memory that a thread reuses from pair to pair.
#pragma once

#include <cstddef>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gpualign {

class Buffer {
 public:
  // Room for `count` items, uninitialised and aligned for any vector. Earlier contents may be lost.
  template <class T>
  T* reserve(size_t count) {
    if (count * sizeof(T) > size_ || !data_) allocate(count * sizeof(T));
    return static_cast<T*>(data_.get());
  }

 private:
  static constexpr size_t kCacheLine = 64, kHugePage = 2 << 20;

  void allocate(size_t size) {
    data_.reset(), size_ = 0;
    const std::align_val_t alignment{size >= kHugePage ? kHugePage : kCacheLine};
    data_ = {::operator new(size, alignment), Free{alignment}};
#ifdef MADV_HUGEPAGE
    // A walk back touches a new small page at almost every step.
    if (size >= kHugePage) madvise(data_.get(), size, MADV_HUGEPAGE);
#endif
    size_ = size;
  }

  struct Free {
    std::align_val_t alignment;
    void operator()(void* data) const { ::operator delete(data, alignment); }
  };
  std::unique_ptr<void, Free> data_{nullptr, Free{}};
  size_t size_ = 0;
};

}  // namespace gpualign
