// The Python binding. Each instruction set is a module of its own, so that the linker never
// shares an inline function between them.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstring>
#include <exception>

#include "task.h"

namespace nb = nanobind;
using namespace gpualign;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// `first` and `second` are a list's query and target indices, or else a block's starts and its
// (first query, target stop). Returns the CIGARs. What `poll` raises stops the task and is raised on.
nb::bytes run(Array<const Score> rules, Array<const int> matrix, Array<const Score> model,
              Array<const Code> query_codes, Array<const int64_t> query_offsets,
              Array<const Code> target_codes, Array<const int64_t> target_offsets, bool is_block,
              Array<const int64_t> first, Array<const int64_t> second, Score cutoff, int threads,
              size_t memory, int strategy, nb::callable poll, Array<Score> scores, Array<int> paths) {
  std::exception_ptr raised;
  auto should_stop = [&] {
    nb::gil_scoped_acquire gil;
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      poll();
    } catch (...) {
      raised = std::current_exception();
    }
    return bool(raised);
  };
  Task task{{},
            matrix.data(),
            model.size() ? model.data() : nullptr,
            {query_codes.data(), query_offsets.data()},
            {target_codes.data(), target_offsets.data()},
            cutoff,
            threads,
            memory,
            Strategy(strategy),
            should_stop,
            scores.data(),
            paths.size() ? reinterpret_cast<Path*>(paths.data()) : nullptr};
  if (rules.nbytes() != sizeof(Rules))
    throw nb::value_error("the compiled module is older than the package: reinstall");
  std::memcpy(&task.rules, rules.data(), sizeof(Rules));

  Cigars cigars;
  try {
    nb::gil_scoped_release released;
    const int64_t size = first.size();
    cigars = is_block ? align(task, Block{second.data()[0], size - 1, second.data()[1], first.data()})
                      : align(task, PairList{first.data(), second.data(), size});
  } catch (const Stopped&) {
    std::rethrow_exception(raised);
  }
  return nb::bytes(cigars.data(), cigars.size());
}

// What this processor and its operating system can run, best first.
nb::list instruction_sets() {
  nb::list names;
#if defined(__x86_64__)
  bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
  if (avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    names.append("avx512");
  }
  if (avx2) names.append("avx2");
  names.append("sse2");
#elif defined(__aarch64__)
  names.append("neon");
#else
  names.append("generic");
#endif
  return names;
}

}  // namespace

#define GA_MODULE(name) NB_MODULE(name, module)
GA_MODULE(GA_MODULE_NAME) {
  module.def("run", &run);
  module.def("instruction_sets", &instruction_sets);
}
