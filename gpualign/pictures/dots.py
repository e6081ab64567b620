"""Where a dot plot has dots, on a grid of pixels. Memory and output stay small at any length."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]
Pixels = NDArray[np.bool_]  # a row for each stretch of the query
MOST_PIXELS = 600  # With this many along a side, a dot is still visible in the figure.
_CHANCE_DOTS = 100  # So many dots by chance are a light sprinkle that hides no diagonal.


def pixel_of(indices: Any, length: int) -> Any:
    return indices * min(length, MOST_PIXELS) // length


def fitting_word(query: Codes, target: Codes) -> int:
    """Returns the shortest word that leaves few dots to chance."""
    shares = [np.bincount(codes, minlength=256) / len(codes) for codes in (query, target)]
    chance = min(max(float((shares[0] * shares[1]).sum()), 0.01), 0.5)
    size = math.ceil(math.log(len(query) * len(target) / _CHANCE_DOTS) / -math.log(chance))
    return min(max(size, 1), len(query), len(target))


def shared_words(query: Codes, target: Codes, size: int, mirrored: bool) -> Pixels:
    """Marks the middle of each shared word. With `mirrored`, the query's rows run backwards."""
    from scipy.sparse import csr_array

    words, count = _word_numbers(np.concatenate([query, target]), size)
    rows, columns = (np.arange(max(len(codes) - size + 1, 0)) for codes in (query, target))

    def occurrences(numbers: Any, middles: Any, length: int) -> Any:
        cells = np.ones(len(numbers), bool), (pixel_of(middles, length), numbers)
        return csr_array(cells, shape=(min(length, MOST_PIXELS), count))

    middles = len(query) - 1 - rows - size // 2 if mirrored else rows + size // 2
    down = occurrences(words[rows], middles, len(query))
    across = occurrences(words[len(query) + columns], columns + size // 2, len(target))
    return np.asarray((down @ across.T).toarray())


def _word_numbers(codes: Codes, size: int) -> tuple[NDArray[np.int64], int]:
    """Numbers the words so that equal ones are equal, and counts them. Each round doubles k."""
    distinct, numbers = np.unique(codes, return_inverse=True)
    known = 1
    bound = len(distinct)
    while known < size:
        step = min(known, size - known)
        numbers, known, bound = numbers[:-step] * bound + numbers[step:], known + step, bound**2
        if bound > 2**31 or known == size:
            distinct, numbers = np.unique(numbers, return_inverse=True)
            bound = len(distinct)
    return numbers, max(bound, 1)


def similar_windows(query: Codes, target: Codes, size: int, least: int, mirrored: bool) -> Pixels:
    """Keeps the matches in the window on each diagonal, while the window slides down the query."""
    m, n = len(query), len(target)
    pixels = np.zeros((min(m, MOST_PIXELS), min(n, MOST_PIXELS)), bool)
    if size > min(m, n):
        return pixels
    kind = np.min_scalar_type(size)
    equal = {code: (target == code).astype(kind) for code in np.unique(query)}
    counts, best = np.zeros(m + n, kind), np.zeros(n - size + 1, kind)
    columns = pixel_of(np.arange(len(best)) + size // 2, n)
    middles = np.arange(m - size + 1) + size // 2
    rows = pixel_of(m - 1 - middles if mirrored else middles, m).tolist()
    for i, code in enumerate(query):
        # Cell (i, j) is on diagonal j - i + m. The window that ends in row i starts in row `top`.
        if (top := i - size + 1) > 0:
            counts[m - top + 1 : m - top + 1 + n] -= equal[query[top - 1]]
        counts[m - i : m - i + n] += equal[code]
        if top < 0:
            continue
        np.maximum(best, counts[m - top : m - top + len(best)], out=best)
        if rows[top + 1 : top + 2] != [rows[top]]:
            pixels[rows[top], columns[best >= least]] = True
            best[:] = 0
    return pixels
