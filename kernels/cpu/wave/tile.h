// One tile of one pair's table, seen from outside: borders in, borders out.
#pragma once

#include <memory>

#include "../runtime/worker.h"

namespace gpualign {

// H in a cell, and the gap score that it passes on across the border: I downwards, D rightwards.
struct Edge {
  Score best, gap[2];  // for each piece
};

// Rows top + 1 to top + rows, and columns left + 1 to left + columns.
struct Box {
  int top, left, rows, columns;

  int bottom() const { return top + rows; }
  int right() const { return left + columns; }
};

constexpr int kWidestTile = Vec<int16_t>::kLanes * kColumns;

class Tiles {
 public:
  // In the narrowest lanes that are exact for this pair.
  static std::unique_ptr<Tiles> of(Worker& worker, const Pair& pair);
  virtual ~Tiles() = default;

  // Call before the tiles of each run of columns.
  virtual void load_columns(int left, int columns) = 0;

  // Turns the top border `row` into the bottom one, and the left border `column` into the right
  // one. Offers the best local cell to `end`, and writes `moves`, each if given.
  virtual void fill(Box box, Score corner, Edge* row, Edge* column, End* end, char* moves) = 0;

  // The moves of one tile take this much room.
  virtual size_t move_bytes(int rows) const = 0;

  // Walks out of a box of tiles that stand side by side, their moves end to end.
  virtual void follow(Walk& walk, Box box, const char* moves) = 0;

  const int width, tallest;

 protected:
  Tiles(int width, int tallest) : width(width), tallest(tallest) {}
};

}  // namespace gpualign
