// Keeps the process alive when a mapped file is cut short while it is being read.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gpualign {

// From now on, the pages of this mapping that have lost their file read as zeros. The caller must
// therefore check that the file is unchanged before it trusts what it has read.
// Returns a number for `forget_mapping`, or -1 if too many mappings are guarded.
int guard_mapping(uintptr_t address, size_t size);
void forget_mapping(int number);

}  // namespace gpualign
