// A gap model that is an automaton over a path's columns, and the walk back through its table.
//
// Its numbers: the states, the query letters in a pair, each state's next state and cost for each
// column, and each letter's own cost as an insertion and as a deletion.
#pragma once

#include "models.h"

namespace gpualign {

struct Automaton : ModelPair {
  struct Transition {
    int from, to;
    Score cost;
  };

  const int states, step;
  const Score *const following, *const costs, *const letter_costs;

  Automaton(Worker& worker, const Pair& pair)
      : ModelPair(worker, pair),
        states(int(own[0])),
        step(int(own[1])),
        following(own + 2),
        costs(following + states * kColumnKinds),
        letter_costs(costs + states * kColumnKinds) {}

  std::vector<Transition> transitions(int column) const {
    std::vector<Transition> found;
    for (int state = 0, k = column; state < states; ++state, k += kColumnKinds) {
      if (following[k] >= 0) found.push_back({state, int(following[k]), costs[k]});
    }
    return found;
  }

  // Returns what the column that ends in cell (i, j) adds to the score, whatever the state.
  Score gain(int column, int i, int j) const {
    if (column == kPair) return matrix[pair.query[i - step] * rules.letters + pair.target[j - 1]];
    return -(column == kInsertion ? letter_costs[pair.query[i - 1]]
                                  : letter_costs[rules.letters + pair.target[j - 1]]);
  }

  // The same last columns can be optimal in several states, so the walk carries a set of them.
  // `at(state, i, j)` reads the table, up to `step` rows above the last that `enter(i)` was told.
  template <class At, class Enter>
  Walk walk_back(End end, At at, Enter enter) const {
    Walk walk = Walk::from(end);
    std::vector<char> optimal(states), earlier(states);
    auto find_earlier = [&](int i, int j, int column) {
      const int down = column == kPair ? step : column == kInsertion, right = column != kInsertion;
      bool is_banned = false;
      if (column == kPair)
        worker.task.bans.for_each(pair.row, i - 1, i, [&](int, int at) { is_banned |= at == j; });
      if (i < down || j < right || is_banned) return false;
      const Score gained = gain(column, i, j);
      bool any = false;
      for (int state = 0, k = column; state < states; ++state, k += kColumnKinds) {
        const int next = int(following[k]);
        any |= earlier[state] = next >= 0 && optimal[next] &&
                                at(state, i - down, j - right) + gained - costs[k] == at(next, i, j);
      }
      return any;
    };
    enter(walk.i);
    for (int state = 0; state < states; ++state) optimal[state] = at(state, walk.i, walk.j) == end.score;
    for (int last = kPair; !(optimal[0] && at(0, walk.i, walk.j) == 0 && may_start(walk.i, walk.j));) {
      int rank = 0;
      while (!find_earlier(walk.i, walk.j, preferred(last, rank))) ++rank;
      walk_over(walk, last = preferred(last, rank), step);
      optimal.swap(earlier);
      enter(walk.i);
    }
    return walk;
  }
};

}  // namespace gpualign
