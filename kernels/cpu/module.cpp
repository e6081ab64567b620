// The Python binding. Each instruction set is a module of its own, so that the linker never
// shares an inline function between them.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstring>
#include <exception>

#include "screens/screen.h"
#include "task.h"

namespace nb = nanobind;
using namespace gpualign;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// Runs work without the interpreter's lock. What `poll` raises stops the work and is raised on.
struct Polling {
  nb::callable& poll;
  std::exception_ptr raised{};

  bool operator()() {
    nb::gil_scoped_acquire gil;
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      poll();
    } catch (...) {
      raised = std::current_exception();
    }
    return bool(raised);
  }

  template <class Work>
  auto released(Work work) {
    try {
      nb::gil_scoped_release released;
      return work();
    } catch (const Stopped&) {
      std::rethrow_exception(raised);
    }
  }
};

// `first` and `second` are a list's query and target indices, or else a block's starts and its
// (first query, target stop). Returns the CIGARs.
nb::bytes run(Array<const Score> rules, Array<const int> matrix, Array<const Score> model,
              Array<const Code> query_codes, Array<const int64_t> query_offsets,
              Array<const Code> target_codes, Array<const int64_t> target_offsets, bool is_block,
              Array<const int64_t> first, Array<const int64_t> second, Score cutoff, int threads,
              size_t memory, int strategy, nb::callable poll, Array<Score> scores, Array<int> paths) {
  Polling polling{poll};
  Task task{{},
            matrix.data(),
            model.size() ? model.data() : nullptr,
            {query_codes.data(), query_offsets.data()},
            {target_codes.data(), target_offsets.data()},
            cutoff,
            threads,
            memory,
            Strategy(strategy),
            std::ref(polling),
            scores.data(),
            paths.size() ? reinterpret_cast<Path*>(paths.data()) : nullptr};
  if (rules.nbytes() != sizeof(Rules))
    throw nb::value_error("the compiled module is older than the package: reinstall");
  std::memcpy(&task.rules, rules.data(), sizeof(Rules));

  const Cigars cigars = polling.released([&] {
    const int64_t size = first.size();
    return is_block ? align(task, Block{second.data()[0], size - 1, second.data()[1], first.data()})
                    : align(task, PairList{first.data(), second.data(), size});
  });
  return nb::bytes(cigars.data(), cigars.size());
}

// The caller keeps the targets' arrays alive.
void make_screen(Screen* screen, Array<const uint8_t> fields, Array<const bool> matching,
                 Array<const Score> gains, Array<const Code> codes, Array<const int64_t> offsets,
                 Array<const int64_t> groups) {
  Demand demand;
  if (fields.nbytes() != sizeof demand)
    throw nb::value_error("the compiled module is older than the package: reinstall");
  std::memcpy(&demand, fields.data(), sizeof demand);
  const int letters = int(gains.size());
  new (screen)
      Screen(demand, Matching(letters, [&](int a, int b) { return matching.data()[a * letters + b]; }),
             {gains.data(), gains.data() + letters}, {codes.data(), offsets.data()}, int(groups.size()),
             groups.data());
}

void build_index(Screen& screen, int word, int deletions, bool for_itself, nb::callable poll) {
  Polling polling{poll};
  polling.released([&] { screen.build_index({word, deletions}, for_itself, std::ref(polling)); });
}

// From (codes, offsets, indices, identities, floors, threads).
Asked asked_of(nb::tuple asked, Polling& polling) {
  auto array = [&](int k, auto type) { return nb::cast<Array<const decltype(type)>>(asked[k], false); };
  return {{array(0, Code{}).data(), array(1, int64_t{}).data()},
          int64_t(array(2, int64_t{}).size()),
          array(2, int64_t{}).data(),
          array(3, double{}).data(),
          array(4, Score{}).data(),
          nb::cast<int>(asked[5]),
          std::ref(polling)};
}

// The survivors, or None if there are more than `most`.
nb::object screen_block(Screen& screen, nb::tuple asked, nb::callable poll, Array<const int64_t> firsts,
                        int64_t stop, Array<const int64_t> groups, Array<const int64_t> labels,
                        Array<const int64_t> target_labels, bool may_scan, size_t most, Array<bool> served) {
  Polling polling{poll};
  const Asked queries = asked_of(asked, polling);
  const Reach reach{firsts.data(), groups.data(), labels.size() ? labels.data() : nullptr,
                    target_labels.data(), stop};
  const Screened found =
      polling.released([&] { return screen.block(queries, reach, may_scan, most, served.data()); });
  if (!found.is_whole) return nb::none();
  return nb::bytes(found.survivors.data(), found.survivors.size() * sizeof(Survivor));
}

void screen_pairs(const Screen& screen, nb::tuple asked, nb::callable poll, Array<const int64_t> targets,
                  Array<int> verdicts) {
  Polling polling{poll};
  const Asked queries = asked_of(asked, polling);
  polling.released([&] { screen.pairs(queries, targets.data(), verdicts.data()); });
}

// Each query's Limits against a target of so many letters.
void screen_limits(const Screen& screen, nb::tuple asked, nb::callable poll, Array<const int64_t> lengths,
                   Array<int> limits) {
  Polling polling{poll};
  const Asked queries = asked_of(asked, polling);
  for (int64_t k = 0; k < queries.count; ++k)
    reinterpret_cast<Limits*>(limits.data())[k] =
        screen.demand.limits(screen.bar_of(queries, k), int(lengths.data()[k]));
}

// codes[k] = table[letters[k]]. Where case does not matter, a letter's last five bits tell it.
void encode(Array<const Code> table_array, Array<const Code> letter_array, Array<Code> code_array) {
  using Bytes = Vec<int8_t>;
  nb::gil_scoped_release released;
  const Code *table = table_array.data(), *letters = letter_array.data();
  Code* codes = code_array.data();
  const bool ignores_case = std::equal(table + 64, table + 96, table + 96);
  for (size_t k = 0, size = letter_array.size(); k < size;) {
    const size_t stop = std::min(k + kVectorBytes, size);
    if (ignores_case && stop - k == kVectorBytes && !any_at_least(Bytes::all(63), Bytes::load(letters + k))) {
      look_up(reinterpret_cast<const int8_t*>(table + 64), Bytes{Bytes::load(letters + k).raw & 31})
          .store(codes + k);
      k = stop;
    }
    for (; k < stop; ++k) codes[k] = table[letters[k]];
  }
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
  module.def("encode", &encode);
  nb::class_<Screen>(module, "Screen")
      .def("__init__", &make_screen)
      .def("build_index", &build_index)
      .def("block", &screen_block)
      .def("pairs", &screen_pairs)
      .def("limits", &screen_limits);
  module.def("instruction_sets", &instruction_sets);
}
