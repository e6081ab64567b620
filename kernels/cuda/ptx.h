// The half2 instructions, as PTX, since NVRTC comes without cuda_fp16.h. They need sm_80.
#pragma once

#define GA_ROLLED _Pragma("unroll 1")

#define GA_BINARY(name, instruction)                                 \
  __device__ __forceinline__ unsigned name(unsigned a, unsigned b) { \
    unsigned result;                                                 \
    asm(instruction " %0, %1, %2;" : "=r"(result) : "r"(a), "r"(b)); \
    return result;                                                   \
  }
GA_BINARY(half2_add, "add.rn.f16x2")
GA_BINARY(half2_max, "max.f16x2")
GA_BINARY(half2_equal_mask, "set.eq.u32.f16x2")

// max(a + b, 0), as a * 1 + b.
__device__ __forceinline__ unsigned half2_add_relu(unsigned a, unsigned b) {
  unsigned result;
  asm("fma.rn.relu.f16x2 %0, %1, %2, %3;" : "=r"(result) : "r"(a), "r"(0x3c003c00), "r"(b));
  return result;
}

// high * 2^16 + low, which the compiler would take two steps for.
__device__ __forceinline__ unsigned side_by_side(int low, int high) {
  unsigned result;
  asm("mad.lo.s32 %0, %1, 65536, %2;" : "=r"(result) : "r"(high), "r"(low));
  return result;
}

__device__ __forceinline__ unsigned short half_from_int(int value) {
  unsigned short result;
  asm("cvt.rn.f16.s32 %0, %1;" : "=h"(result) : "r"(value));
  return result;
}

__device__ __forceinline__ int half_to_int(unsigned short half) {
  int result;
  asm("cvt.rni.s32.f16 %0, %1;" : "=r"(result) : "h"(half));
  return result;
}

__device__ __forceinline__ char* shared_memory() {
  extern __shared__ __align__(16) char bytes[];
  return bytes;
}
