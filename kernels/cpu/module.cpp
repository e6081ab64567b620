// The Python binding. Each instruction set is a module of its own, so that the linker never
// shares an inline function between them.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <exception>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "repeats/repeats.h"
#include "runtime/mapped.h"
#include "screens/screen.h"
#include "screens/windows.h"
#include "task.h"
#include "text/contained.h"
#include "text/text.h"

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
              Array<const int64_t> first, Array<const int64_t> second, Array<const int64_t> banned_cells,
              Array<const int64_t> ban_offsets, Array<const Score> floors, int64_t floor_columns,
              Array<const int64_t> query_classes, Array<const int64_t> target_classes, Score cutoff,
              int threads, size_t memory, int strategy, nb::callable poll, Array<Score> scores,
              Array<int> paths) {
  Polling polling{poll};
  Task task{
      {},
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
      paths.size() ? reinterpret_cast<Path*>(paths.data()) : nullptr,
      {banned_cells.data(), ban_offsets.size() ? ban_offsets.data() : nullptr},
      {floors.size() ? floors.data() : nullptr, floor_columns, query_classes.data(), target_classes.data()}};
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

// Holds the arrays that a Queries points to.
struct QueryArrays {
  Array<const Code> codes;
  Array<const int64_t> offsets, indices;
  Array<const double> identities;
  Array<const Score> floors;

  Queries view(std::function<bool()> should_stop = {}) const {
    const Sequences sequences{codes.data(), offsets.data()};
    return {sequences,         int64_t(indices.size()), indices.data(),
            identities.data(), floors.data(),           should_stop};
  }
};

// Holds the arrays that a Pairing points to. The exclusions are empty if there are none.
struct PairingArrays {
  Array<const int64_t> firsts, groups, exclusions, target_exclusions;
  int64_t stop;

  Pairing view() const {
    const int64_t* own = exclusions.size() ? exclusions.data() : nullptr;
    return {firsts.data(), groups.data(), own, target_exclusions.data(), stop};
  }
};

// The caller keeps the targets' codes and offsets alive.
void make_screen(Screen* screen, const Requirements& requirements, Array<const bool> matching,
                 Array<const Score> gains, Array<const Score> losses, Array<const Code> codes,
                 Array<const int64_t> offsets, Array<const int64_t> groups, int threads) {
  const int letters = int(gains.size());
  const Matching partners(letters, [&](int a, int b) { return matching.data()[a * letters + b]; });
  new (screen)
      Screen(requirements, partners,
             {{gains.data(), gains.data() + letters}, {losses.data(), losses.data() + letters}},
             {codes.data(), offsets.data()}, {groups.data(), groups.data() + groups.size()}, threads);
}

void build_index(Screen& screen, int word, int deletions, bool for_itself, nb::callable poll) {
  Polling polling{poll};
  polling.released([&] { screen.build_index({word, deletions}, for_itself, std::ref(polling)); });
}

// Returns the candidates as bytes, or None if there are more than `most`.
nb::object screen_block(const Screen& screen, const QueryArrays& queries, const PairingArrays& pairing,
                        Array<bool> settled, bool may_scan, size_t most, nb::callable poll) {
  Polling polling{poll};
  const auto found = polling.released([&] {
    return screen.block(queries.view(std::ref(polling)), pairing.view(), may_scan, most, settled.data());
  });
  return found ? nb::object(nb::bytes(found->data(), found->size() * sizeof(Candidate))) : nb::none();
}

void screen_pairs(const Screen& screen, const QueryArrays& queries, Array<const int64_t> targets,
                  Array<int> verdicts, nb::callable poll) {
  Polling polling{poll};
  polling.released([&] { screen.pairs(queries.view(std::ref(polling)), targets.data(), verdicts.data()); });
}

// Writes each query's PathLimits against a target of the given length.
void screen_limits(const Screen& screen, const QueryArrays& arrays, Array<const int64_t> lengths,
                   Array<int> limits) {
  const Queries queries = arrays.view();
  for (int64_t k = 0; k < queries.count; ++k)
    reinterpret_cast<PathLimits*>(limits.data())[k] =
        screen.requirements.limits(screen.threshold_of(queries, k), int(lengths.data()[k]));
}

// Writes the lengths of each query's shortest and longest possible target, or 1 and 0 if it has none.
// Also writes its loosest PathLimits against those targets. They must all be in group 0.
void screen_ranges(const Screen& screen, const QueryArrays& arrays, Array<int> lengths, Array<int> limits) {
  const Queries queries = arrays.view();
  for (int64_t k = 0; k < queries.count; ++k) {
    const auto [first, stop, loosest] = screen.range_of(screen.threshold_of(queries, k), 0);
    lengths.data()[2 * k] = first < stop ? screen.ranked(first).length : 1;
    lengths.data()[2 * k + 1] = first < stop ? screen.ranked(stop - 1).length : 0;
    reinterpret_cast<PathLimits*>(limits.data())[k] = loosest;
  }
}

void screen_best_scores(const Screen& screen, const QueryArrays& arrays, Array<Score> scores) {
  const Queries queries = arrays.view();
  for (int64_t k = 0; k < queries.count; ++k) scores.data()[k] = screen.best_score(queries[k]);
}

// Holds the arrays that its index points to.
struct WindowArrays {
  Array<const Code> codes;
  Array<const int64_t> offsets;
  WindowIndex index;

  static void make(WindowArrays* self, Array<const Code> codes, Array<const int64_t> offsets, int threads,
                   nb::callable poll) {
    Polling polling{poll};
    const Sequences sequences{codes.data(), offsets.data()};
    new (self) WindowArrays{codes, offsets, polling.released([&] {
                              return WindowIndex(sequences, offsets.size() - 1, threads, std::ref(polling));
                            })};
  }

  // Each row of `queries` is a WindowQuery. Returns the windows as bytes.
  nb::bytes find(const WindowTerms& terms, Array<const Code> short_codes, Array<const int64_t> short_offsets,
                 Array<const int64_t> queries, nb::callable poll) const {
    Polling polling{poll};
    const auto found = polling.released([&] {
      return index.find(terms, {short_codes.data(), short_offsets.data()},
                        reinterpret_cast<const WindowQuery*>(queries.data()), queries.shape(0),
                        std::ref(polling));
    });
    return nb::bytes(found.data(), found.size() * sizeof(Window));
  }
};

// Holds the arrays that a RepeatModel points to.
struct RepeatArrays {
  Array<const float> odds, entries;
  float start, end;
};

void mark(const RepeatArrays& arrays, Array<const Code> codes, Array<const int64_t> windows,
          Array<bool> marks, int threads, nb::callable poll) {
  const auto& [odds, entries, start, end] = arrays;
  const RepeatModel model{odds.data(), int(odds.shape(0)), entries.data(), int(entries.size()), start, end};
  Polling polling{poll};
  polling.released([&] {
    mark_repeats(model, codes.data(), reinterpret_cast<const RepeatWindow*>(windows.data()), windows.shape(0),
                 threads, std::ref(polling), marks.data());
  });
}

void encode_letters(Array<const Code> table, Array<const Code> letters, Array<Code> codes, int threads) {
  nb::gil_scoped_release released;
  encode(table.data(), letters.data(), letters.size(), codes.data(), threads);
}

void codes_among(Array<const Code> codes, Array<bool> present, int threads) {
  nb::gil_scoped_release released;
  find_codes(codes.data(), codes.size(), present.data(), threads);
}

nb::bytes other_than(nb::bytes usual, Array<const Code> bytes) {
  const std::string others = bytes_other_than({usual.c_str(), usual.size()}, bytes.data(), bytes.size());
  return nb::bytes(others.data(), others.size());
}

void first_copies(Array<const Code> bytes, Array<const int64_t> offsets, Array<int64_t> firsts, int threads) {
  nb::gil_scoped_release released;
  find_first_copies({bytes.data(), offsets.data()}, firsts.size(), firsts.data(), threads);
}

// Fills the slots, and keeps the arrays alive.
struct WordArrays {
  Array<const Code> codes;
  Array<const int64_t> offsets;
  Array<uint32_t> slots;
  WordIndex index;

  WordArrays(Array<const Code> codes, Array<const int64_t> offsets, int word, int64_t stride,
             Array<uint32_t> slots)
      : codes(codes), offsets(offsets), slots(slots), index{{codes.data(), offsets.data()},
                                                            int64_t(offsets.size()) - 1,
                                                            word,
                                                            stride,
                                                            slots.data(),
                                                            slots.size()} {
    nb::gil_scoped_release released;
    index_words(index);
  }

  void find(Array<const Code> queries, Array<const int64_t> starts, Array<const int64_t> firsts,
            const Likeness& likeness, Array<int64_t> partners, int threads) const {
    nb::gil_scoped_release released;
    find_contained(index, {queries.data(), starts.data()}, partners.size(), firsts.data(), likeness,
                   partners.data(), threads);
  }
};

// Returns the bytes and the offsets as two NumPy arrays, which own them.
nb::tuple to_numpy(TextColumn given) {
  const auto* column = new TextColumn(std::move(given));
  const nb::capsule owner(column, [](void* held) noexcept { delete static_cast<TextColumn*>(held); });
  return nb::make_tuple(
      nb::ndarray<nb::numpy, const Code>(column->bytes, {size_t(column->offsets.back())}, owner),
      nb::ndarray<nb::numpy, const int64_t>(column->offsets.data(), {column->offsets.size()}, owner));
}

// Returns the UTF-8 of a str, or the content of a bytes, which lives as long as the object does.
std::optional<std::string_view> content_of(PyObject* item) {
  Py_ssize_t size = 0;
  if (PyBytes_Check(item)) return std::string_view(PyBytes_AsString(item), PyBytes_Size(item));
  if (!PyUnicode_Check(item)) return std::nullopt;
  if (const char* text = PyUnicode_AsUTF8AndSize(item, &size)) return std::string_view(text, size);
  return PyErr_Clear(), std::nullopt;
}

// Returns the column of a list or a tuple of strings, or None if it holds anything else. A single string,
// such as a genome, is a column as it stands, and is not copied.
nb::object join_strings(nb::sequence sequence) {
  const auto held = nb::steal(PySequence_Fast(sequence.ptr(), "a list or a tuple is needed"));
  if (!held) throw nb::python_error();
  PyObject** const items = PySequence_Fast_ITEMS(held.ptr());
  std::vector<std::string_view> strings(PySequence_Fast_GET_SIZE(held.ptr()));
  for (size_t k = 0; k < strings.size(); ++k) {
    __builtin_prefetch(items[std::min(k + kStringsAhead, strings.size() - 1)]);
    const auto content = content_of(items[k]);
    if (!content) return nb::none();
    strings[k] = *content;
  }
  if (strings.size() != 1) return to_numpy(joined(strings));
  const int64_t ends[] = {0, int64_t(strings[0].size())};
  return nb::make_tuple(nb::ndarray<nb::numpy, const Code>(strings[0].data(), {strings[0].size()}, items[0]),
                        nb::ndarray<nb::numpy, const int64_t>(ends, {2}).cast());
}

nb::tuple write_decimals(Array<const int64_t> numbers) {
  TextColumn column = (nb::gil_scoped_release(), decimals(numbers.data(), numbers.size()));
  return to_numpy(std::move(column));
}

// Returns the bytes used and then each column, or None.
nb::object cut_records(Array<const Code> text, bool is_fastq, size_t longest_header, int threads) {
  auto found =
      (nb::gil_scoped_release(), plain_records(text.data(), text.size(), is_fastq, longest_header, threads));
  if (!found) return nb::none();
  auto& [ids, letters, headers, qualities, used] = *found;
  return nb::make_tuple(used, to_numpy(std::move(ids)), to_numpy(std::move(letters)),
                        to_numpy(std::move(headers)), to_numpy(std::move(qualities)));
}

void release_free_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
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
  using namespace nb::literals;
  using Indices = Array<const int64_t>;
  module.def("run", &run, nb::kw_only(), "rules"_a, "matrix"_a, "model"_a, "query_codes"_a, "query_offsets"_a,
             "target_codes"_a, "target_offsets"_a, "is_block"_a, "first"_a, "second"_a, "banned_cells"_a,
             "ban_offsets"_a, "floors"_a, "floor_columns"_a, "query_classes"_a, "target_classes"_a,
             "cutoff"_a, "threads"_a, "memory"_a, "strategy"_a, "poll"_a, "scores"_a, "paths"_a);
  module.def("encode", &encode_letters);
  module.def("release_free_memory", &release_free_memory);
  module.def("guard_mapping", &guard_mapping);
  module.def("forget_mapping", &forget_mapping);
  module.def("find_codes", &codes_among);
  module.def("other_than", &other_than);
  module.def("first_copies", &first_copies);
  module.def("joined", &join_strings);
  module.def("decimals", &write_decimals);
  module.def("plain_records", &cut_records);
  nb::class_<Likeness>(module, "Likeness").def(nb::init<int, double, int, Code, bool>());
  nb::class_<WordArrays>(module, "WordIndex")
      .def(nb::init<Array<const Code>, Array<const int64_t>, int, int64_t, Array<uint32_t>>())
      .def("find", &WordArrays::find);
  module.def("mark_repeats", &mark);
  nb::class_<RepeatArrays>(module, "RepeatModel")
      .def(nb::init<Array<const float>, Array<const float>, float, float>());
  module.def("instruction_sets", &instruction_sets);
  nb::class_<Requirements>(module, "Requirements")
      .def(nb::init<bool, bool, bool, bool, bool, bool, bool, bool, int, Score, Score, Score, Score, double,
                    double, double>(),
           nb::kw_only(), "identity_over_columns"_a, "identity_over_shorter"_a, "free_query"_a,
           "free_target_start"_a, "free_target_end"_a, "local"_a, "score_has_these_ends"_a, "is_distance"_a,
           "usual_letters"_a, "highest"_a, "unmatched_loss"_a, "letter_loss"_a, "gap_loss"_a,
           "query_coverage"_a, "target_coverage"_a, "shorter_coverage"_a);
  nb::class_<WindowTerms>(module, "WindowTerms")
      .def(nb::init<std::vector<Score>, double, Score, Score, Score, bool, bool, bool, bool>(), nb::kw_only(),
           "gains"_a, "identity"_a, "mismatch_loss"_a, "gap_open"_a, "gap_extend"_a, "local"_a,
           "is_literal"_a, "spares_shorter"_a, "is_forced"_a);
  nb::class_<WindowArrays>(module, "WindowIndex")
      .def("__init__", &WindowArrays::make)
      .def("find", &WindowArrays::find);
  nb::class_<QueryArrays>(module, "Queries")
      .def(nb::init<Array<const Code>, Indices, Indices, Array<const double>, Array<const Score>>());
  nb::class_<PairingArrays>(module, "Pairing").def(nb::init<Indices, Indices, Indices, Indices, int64_t>());
  nb::class_<Screen>(module, "Screen")
      .def("__init__", &make_screen)
      .def("build_index", &build_index)
      .def("block", &screen_block, "queries"_a, "pairing"_a, "settled"_a, "may_scan"_a, "most"_a, "poll"_a)
      .def("pairs", &screen_pairs)
      .def("best_scores", &screen_best_scores)
      .def("limits", &screen_limits)
      .def("ranges", &screen_ranges);
}
