// Scratch memory that a thread reuses from pair to pair.
#pragma once

#include <cstdlib>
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
    data_.reset();
    void* data = nullptr;
    if (posix_memalign(&data, size >= kHugePage ? kHugePage : kCacheLine, size ? size : 1))
      throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    // A walk back touches a new small page at almost every step.
    if (size >= kHugePage) madvise(data, size, MADV_HUGEPAGE);
#endif
    data_.reset(data);
    size_ = size;
  }

  struct Free {
    void operator()(void* data) const { std::free(data); }
  };
  std::unique_ptr<void, Free> data_;
  size_t size_ = 0;
};

}  // namespace gpualign
