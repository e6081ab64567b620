// The CPU kernels as a program, for builds that Python cannot load: sanitised, or for another
// processor. It reads the arguments of the module's `run` from standard input, each an array behind
// its size in bytes, and writes the scores, paths and CIGARs back in the same form.
#include <cstdio>
#include <cstring>

#include "../../../kernels/cpu/task.h"

using namespace gpualign;

// Exactly as large as its contents, so that a sanitiser sees any step past them.
template <class T>
static std::vector<T> receive() {
  int64_t bytes;
  if (std::fread(&bytes, sizeof bytes, 1, stdin) != 1) std::exit(0);
  std::vector<T> items(bytes / sizeof(T));
  if (bytes && std::fread(items.data(), bytes, 1, stdin) != 1) std::exit(1);
  return items;
}

template <class T>
static void send(const std::vector<T>& items) {
  int64_t bytes = items.size() * sizeof(T);
  std::fwrite(&bytes, sizeof bytes, 1, stdout);
  if (bytes) std::fwrite(items.data(), bytes, 1, stdout);
}

static int64_t number() { return receive<int64_t>()[0]; }

int main() {
  while (true) {
    const auto rules = receive<Rules>();
    const auto matrix = receive<int>();
    const auto model = receive<Score>();
    const auto query_codes = receive<Code>();
    const auto query_offsets = receive<int64_t>();
    const auto target_codes = receive<Code>();
    const auto target_offsets = receive<int64_t>();
    const bool is_block = number();
    const auto first = receive<int64_t>(), second = receive<int64_t>();
    const auto banned_cells = receive<int64_t>(), ban_offsets = receive<int64_t>();
    const auto floors = receive<Score>();
    const int64_t floor_columns = number();
    const auto query_classes = receive<int64_t>(), target_classes = receive<int64_t>();
    Task task{rules[0],
            matrix.data(),
            model.data(),
            {query_codes.data(), query_offsets.data()},
            {target_codes.data(), target_offsets.data()},
            number(),
            int(number()),
            size_t(number()),
            Strategy(number()),
            [] { return false; },
            nullptr,
            nullptr,
            {banned_cells.data(), ban_offsets.data()},
            {floors.data(), floor_columns, query_classes.data(), target_classes.data()}};
    auto scores = receive<Score>();
    auto paths = receive<Path>();
    task.scores = scores.data(), task.paths = paths.data();

    const int64_t size = first.size();
    const Cigars cigars = is_block ? align(task, Block{second[0], size - 1, second[1], first.data()})
                                   : align(task, PairList{first.data(), second.data(), size});
    send(scores), send(paths), send(cigars);
    std::fflush(stdout);
  }
}
