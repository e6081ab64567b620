"""The pictures show what their definitions say."""

import os
import re
import subprocess
import sys
from html import unescape
from itertools import product

import numpy as np
import pytest

from gpualign import Aligner, InputError, OptionError, plot
from gpualign.pictures import dots

from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import DNA, PROTEIN, mutated, pairs


@pytest.mark.parametrize("pixels", [600, 7])
def test_dots_are_where_windows_match(rng, monkeypatch, pixels):
    monkeypatch.setattr(dots, "MOST_PIXELS", pixels)
    for query, target in pairs(rng, DNA, [1, 4, 30, 45], 25):
        size, (m, n) = rng.choice([1, 2, 3, 5, 8, 17, 40]), map(len, (query, target))
        codes = [np.frombuffer(each.encode(), np.uint8) for each in (query, target)]
        for least, mirrored in product({size, rng.randint(1, size)}, (False, True)):
            expected = np.zeros((min(m, pixels), min(n, pixels)), bool)
            for i, j in product(range(m - size + 1), range(n - size + 1)):
                if sum(query[i + k] == target[j + k] for k in range(size)) >= least:
                    row = m - 1 - i - size // 2 if mirrored else i + size // 2
                    expected[row * len(expected) // m, (j + size // 2) * min(n, pixels) // n] = True
            assert np.array_equal(dots.similar_windows(*codes, size, least, mirrored), expected)
            if least == size:
                assert np.array_equal(dots.shared_words(*codes, size, mirrored), expected)


def test_an_inversion_shows_on_the_minus_strand(rng):
    left, right = ("".join(rng.choices(DNA, k=100)) for _ in range(2))
    figure = plot.dot(left + reverse_complement(right), left + right, word=15, path=True)
    image = figure.axes[0].images[0].get_array()
    rows, columns = np.nonzero((image != 1).any(axis=2))
    assert set(np.where(rows < 100, rows - columns, rows + columns)) == {0, 299}
    assert tuple(image[50, 50]) != tuple(image[150, 149])
    assert figure.axes[0].lines[0].get_xydata()[[0, -1]].tolist() == [[0, 0], [200, 200]]


def test_a_path_runs_through_its_cells():
    aligner = Aligner(mode="local", matrix="BLOSUM62", gap_open=11, gap_extend=1)
    pair = ("HEAGAWGHEE", "PAWHEAE")
    axes = plot.path(*pair, aligner=aligner).axes[0]
    edges = [each.tolist() for lines in axes.collections for each in lines.get_segments()]
    assert edges == [[[1, 4], [3, 6]], [[3, 7], [5, 9]], [[3, 6], [3, 7]]]
    joined = plot.path(*pair, aligner=aligner, style="pairs").axes[0].lines[0].get_xydata()
    assert joined.tolist() == [[1.5, 4.5], [2.5, 5.5], [3.5, 7.5], [4.5, 8.5]]


def test_a_heatmap_brings_families_together(rng):
    ancestors = {name: "".join(rng.choices(PROTEIN, k=80)) for name in "abc"}
    family = {
        f"{name}{k}": mutated(rng, PROTEIN, each, 0.05)
        for k in range(4)
        for name, each in ancestors.items()
    }
    _, axes, colour_bar = plot.heatmap(Aligner().all_vs_all(family)).axes
    labels = [each.get_text() for each in axes.get_yticklabels()]
    assert re.fullmatch(r"(?:(.)\1\1\1){3}", "".join(label[0] for label in labels))
    first, second = sorted(labels[:2], key=list(family).index)
    assert (
        axes.images[0].get_array()[0, 1] == Aligner().align(family[first], family[second]).identity
    )
    assert colour_bar.get_ylabel() == "identity"


def test_the_commands_write_each_kind_of_file(command, tmp_path):
    write_fasta(tmp_path / "set.fa", {"$x^{$": "ACGTTGCAAC", "b": "ACGTGCAAC", "c": "GTTGCAACGT"})
    command("all-vs-all set.fa -o result/")
    command("plot heatmap result -o heat.pdf")
    command("plot dot set.fa --window 4 --matches 3 --path --strand both -o dot.png")
    command("plot path ACGT AGT --style pairs -o path.svg")
    starts = [(tmp_path / name).read_bytes()[:4] for name in ("heat.pdf", "dot.png", "path.svg")]
    assert starts == [b"%PDF", b"\x89PNG", b"<?xm"]
    assert "exists" in command("plot path ACGT AGT -o path.svg", code=1).err
    assert "names no picture" in command("plot path ACGT AGT -o path.gif", code=2).err


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(OptionError, match="Give --word K, or else"):
        plot.dot("ACGT", "ACGT", word=2, window=3)
    with pytest.raises(InputError, match="target is empty"):
        plot.dot("ACGT", "")
    with pytest.raises(OptionError, match="is for all-vs-all"):
        plot.heatmap(Aligner().pairs(["A"], ["A"]))


def test_jupyter_gets_the_same_picture_with_text_escaped():
    hit = Aligner(alphabet="text", preset="edit").align("<b>&amp;x", "<i>&amp;")
    page = hit._repr_html_()
    assert ("<b>" not in page, page.count("<span")) == (True, 4)
    assert unescape(re.sub("<.*?>", "", page)) == str(hit)


def test_show_has_colour_only_on_a_terminal(command):
    screen, terminal = os.openpty()
    words = [sys.executable, "-m", "gpualign", "show", "ACGTTGCA", "ACCTGCA"]
    subprocess.run(
        words, stdout=terminal, check=True, env=os.environ | {"TERM": "xterm", "NO_COLOR": ""}
    )
    shown = os.read(screen, 2**16).decode().replace("\r", "")
    assert re.sub("\x1b\\[[0-9;]*m", "", shown) == command(*words[3:]).out != shown
