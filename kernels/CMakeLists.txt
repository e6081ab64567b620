# Builds the CPU back end: one module for each instruction set, all from the same source.
cmake_minimum_required(VERSION 3.20)
project(gpualign LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

option(GPUALIGN_THIS_MACHINE "Leave out the AVX-512 module if this machine cannot run it" OFF)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpu/*.cpp)

function(add_backend name)
  nanobind_add_module(${name} NOMINSIZE NB_DOMAIN ${name} ${sources})
  target_compile_definitions(${name} PRIVATE GA_MODULE_NAME=${name})
  # -O3 takes half as long again to compile, and the inner loops are unrolled by hand anyway.
  # A fused multiply and add would round otherwise than NumPy does, and so could mark other repeats.
  target_compile_options(${name} PRIVATE -O2 -ftree-vectorize -ffp-contract=off ${ARGN})
  target_precompile_headers(${name} PRIVATE cpu/runtime/worker.h)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION gpualign/backends/cpu)
endfunction()

add_backend(_simd_baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    add_compile_options(-Wa,-muse-unaligned-vector-move)  # it cannot align its stack for AVX
  endif()
  add_backend(_simd_avx2 -mavx2 -mbmi2 -mpopcnt)
  set(has_avx512 ON)
  if(GPUALIGN_THIS_MACHINE AND EXISTS /proc/cpuinfo)
    file(STRINGS /proc/cpuinfo has_avx512 REGEX avx512bw LIMIT_COUNT 1)
  endif()
  if(has_avx512)
    add_backend(_simd_avx512 -mavx512bw -mavx512dq -mavx512vl -mbmi2)
  endif()
endif()
