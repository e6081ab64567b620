"""Runs one job through the command line, and compares what it writes with its definition."""

import random
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, read_result
from gpualign.vocabulary import flag_of

from generated import definitions as defined
from generated.records import Pool
from generated.scores import InFrames, Scoring
from support.running import assert_same
from support.sets import components, greedy

_FILES = {"aai", "removed", "representatives"}  # These flags name a further output.
_OF_FIND = {"preset": "edit", "mode": "infix"}
_MOST_CELLS_FOR_BIOPYTHON = 10**6


class Trial:
    """`run` takes the words of a command line. Each command has a method of its name."""

    def __init__(self, job, run):
        self.job, self._run = job, run
        self.rng = random.Random(f"records {job.seed}")
        self.pool = Pool(self.rng, job)
        options = job.scoring | (_OF_FIND if job.command == "find" else {})
        self.scoring = InFrames(options, job.dna_side) if job.has_six_frames else Scoring(options)

    @property
    def flags(self):
        return self.job.flags

    @property
    def takes_prepared_sets(self):
        """A set that is prepared alone must have the columns that are named, and no chains."""
        is_plain = not (self.job.has_chains or self.flags.keys() & {"sequence_column", "id_column"})
        is_of_sets = self.job.command not in ("pairs", "best-hits", "show", "score")
        is_plain &= not (self.job.has_pssms or "profiles" in self.flags)
        return is_of_sets and is_plain and not self.job.converted

    def check(self):
        getattr(self, self.job.command.replace("-", "_"))()

    def words(self, flags):
        words = []
        for name, value in flags.items():
            if isinstance(value, dict):
                rows = zip(value["letters"], value["rows"], strict=True)
                lines = [
                    " ".join(value["letters"]),
                    *(f"{a} {' '.join(map(str, b))}" for a, b in rows),
                ]
                Path(name).write_text("\n".join(lines) + "\n")
                value = name
            value = f"{name}.parquet" if name in _FILES else value
            value = ",".join(value) if isinstance(value, tuple) else value
            for each in value if isinstance(value, list) else [value]:
                words.append(flag_of(name) if each is True else f"{flag_of(name)}={each}")
        return words

    def result(self, *inputs, output="out.parquet", command=None, **changes):
        """Runs the job, with some flags changed. None takes a flag away."""
        flags = {
            k: v for k, v in (self.job.scoring | self.flags | changes).items() if v is not None
        }
        command, shards = command or self.job.command, flags.pop("shard", 0)
        output = output.replace(".parquet", "/") if "part_size" in flags else output
        for k in self.rng.sample(range(shards), shards):
            own = {name: flags[name] for name in flags.keys() - _FILES} | {"shard": f"{k}/{shards}"}
            self._run(command, *inputs, *self.words(own), "-o", output, "-q")
        self._run(command, *inputs, *self.words(flags), "-o", output, "-q")
        if "part_size" in flags:
            assert "Complete." in self._run("status", output).out
        if self.job.converted:
            of_sets = {k: flags[k] for k in flags.keys() & {"sequence_column", "id_column"}}
            words = self.words(self.job.converted | of_sets | {"sequences": list(inputs)})
            self._run("convert", output, *words, "-o", output := "converted.parquet", "-q")
        return read_result(output, plain_ids=True)

    def whole(self, queries, targets, method="search"):
        """Returns the unfiltered table, from which the job's thresholds are taken."""
        table = defined.whole_table(self.job, queries, targets, method)
        self.job = defined.with_thresholds(self.job, table)
        self.check_optimal(table, queries, targets)
        return table

    def check_optimal(self, table, queries, targets):
        if len(table) and not self.flags.keys() & {"per_pair", "iterations"}:
            (row,) = table.slice(self.rng.randrange(len(table)), 1).to_pylist()
            query, target = queries[row["query_index"]], targets[row["target_index"]]
            cells = len(query.letters) * len(target.letters)
            if query.is_valid and target.is_valid and cells <= _MOST_CELLS_FOR_BIOPYTHON:
                assert self.scoring.best_score(query.letters, target.letters, query.profile) in (
                    None,
                    row["score"],
                )

    def check_rows(self, found, expected, queries, targets):
        asked = self.flags | (self.job.converted or {})
        needed = {"cigar": asked.get("report") != "score", "query_aligned": "aligned" in asked}
        needed |= {"positives": "positives" in asked, "evalue": "evalue" in expected.column_names}
        assert needed == {name: name in found.column_names for name in needed}
        assert_same(self.without_kept(found, queries, targets), expected)
        # Copies make the same alignment many times.
        rows = expected.filter(expected["score"].is_valid()).to_pylist()
        cases = {
            (
                queries[row["query_index"]].letters,
                targets[row["target_index"]].letters,
                queries[row["query_index"]].profile,
                row["cigar"],
            ): row
            for row in rows
            if row.get("iterations", 1) == 1  # A later round's profile is not at hand.
        }
        for (query, target, profile, _), row in cases.items():
            self.scoring.check(query, target, row, profile)

    def without_kept(self, found, queries, targets):
        """Checks the columns that `--keep` copies from two sets, and drops them."""
        names = self.flags.get("keep", ()) if self.job.command != "pairs" else ()
        for (side, records), name in product([("query", queries), ("target", targets)], names):
            cells = [records[k].cells[name] for k in found[f"{side}_index"].to_pylist()]
            assert found[f"{side}_{name}"].to_pylist() == cells
            found = found.drop_columns(f"{side}_{name}")
        return found

    def check_kept(self, found, records):
        for name in self.flags.get("keep", ()):
            assert found[name].to_pylist() == [each.cells[name] for each in records]

    def records_of(self, side, count=None):
        return self.pool.records(count, is_dna=side == self.job.dna_side)

    def two_sets(self):
        queries = self.records_of("query")
        # An unfiltered table of all these would be mostly the checking of its rows.
        is_large = self.job.size in ("many", "medium") and "top" not in self.flags
        count = 25 if is_large and self.rng.random() < 0.5 else None
        return queries[: 8 if self.job.has_six_frames else count], self.records_of("target")

    def search(self):
        queries, targets = self.two_sets()
        are_profiles = self.job.has_pssms or "profiles" in self.flags
        queries = self.pool.as_profiles(queries[:20]) if are_profiles else queries
        table = self.whole(queries, targets)
        is_compared = defined.within_groups(self.job, table, queries, targets)
        if "no_self" in self.flags:
            is_compared &= pc.not_equal(table["query_id"], table["target_id"]).to_numpy()
        files = 1 if self.job.converted else self.rng.choice([1, 2])
        found = self.result(
            *(["q"] if are_profiles else self.pool.written("q", queries)),
            *self.pool.written("t", targets, files),
        )
        expected = defined.chosen(self.job, table, is_compared)
        if "sites" in self.flags | (self.job.converted or {}):
            expected = defined.at_sites(expected)
        self.check_rows(found, expected, queries, targets)

    def old_and_new(self, records):
        """Returns the number of the old records, their files, and any files for `--add`."""
        if "add" not in self.flags:
            return 0, self.pool.written("set", records), None
        old = self.rng.randrange(2, len(records))
        new = self.pool.written("new", records[old:], self.flags["add"])
        return old, self.pool.written("set", records[:old]), new

    def all_vs_all(self):
        records = self.pool.records()
        table = self.whole(records, records)
        old, files, new = self.old_and_new(records)
        i, j = defined.ends_of(table)
        is_compared = (i < j) | ((i > j) & ("both_orders" in self.flags))
        is_compared |= (i == j) & ("include_self" in self.flags)
        is_compared &= defined.within_groups(self.job, table, records, records)
        expected = defined.chosen(self.job, table, is_compared & (np.maximum(i, j) >= old))
        self.check_rows(self.result(*files, add=new), expected, records, records)

    def pairs(self):
        flags, count = self.flags, 3 * len(self.pool.records())
        queries, targets = self.records_of("query", count), self.records_of("target", count)
        table, kept = self.whole(queries, targets, "pairs"), flags.get("keep", ())
        sides = {"query": queries, "target": targets}
        rows = [{name: each.cells[name] for name in kept} for each in queries]
        for side, records in sides.items():
            for row, record in zip(rows, records, strict=True):
                if "sequences" in flags:
                    row[flags.get(f"{side}_column", f"{side}_id")] = record.id
                else:
                    row |= {
                        flags.get(f"{side}_column", side): record.letters,
                        f"{side}_id": record.id,
                    }
        if "sequences" in flags:
            named = self.pool.written("set", queries + targets, flags["sequences"])
            found = self.result(self.pool.table("pairs", rows), sequences=named)
        elif kept:
            found = self.result(self.pool.table("pairs", rows))
        else:
            found = self.result(*self.pool.written("q", queries), *self.pool.written("t", targets))
        expected = defined.chosen(self.job, table, True)
        for name in kept:
            cells = pa.array([row[name] for row in rows], pa.string())
            expected = expected.append_column(name, cells.take(expected["query_index"]))
        self.check_rows(found, expected, queries, targets)

    def best_hits(self):
        if self.job.mode == "local":
            self.flags.setdefault("max_evalue", 0.001)
        records = self.pool.records()
        for record, genome in zip(records, "AB", strict=False):
            record.cells["genome"] = genome
        if columns := self.flags.get("genome_column"):
            files = self.pool.written("set", records)
        else:
            records.sort(key=lambda each: each.cells["genome"])
            own = {g: [each for each in records if each.cells["genome"] == g] for g in "ABC"}
            files = [file for g in own if own[g] for file in self.pool.written(g, own[g])]
        genomes = np.array(["/".join(map(e.cells.get, columns or ["genome"])) for e in records])
        self.whole(records, records)
        parts = []
        for name in dict.fromkeys(genomes):
            targets = [
                each._replace(is_valid=each.is_valid and genome == name)
                for each, genome in zip(records, genomes, strict=True)
            ]
            table = defined.whole_table(self.job, records, targets)
            is_other = genomes[defined.ends_of(table)[0]] != name
            has_path = table["score"].is_valid().to_numpy()
            parts.append(defined.chosen(self.job, table, is_other & has_path, top=1))
        order = [("query_index", "ascending"), ("target_index", "ascending")]
        expected = pa.concat_tables(parts).sort_by(order)
        i, j = defined.ends_of(expected)
        is_reciprocal = np.isin(i << 32 | j, j << 32 | i)
        more = {
            "query_genome": genomes[i],
            "target_genome": genomes[j],
            "reciprocal": is_reciprocal,
        }
        for name, values in more.items():
            expected = expected.append_column(name, pa.array(values))
        expected = expected.filter(is_reciprocal | ("reciprocal" not in self.flags))
        found = self.result(*files)
        self.check_rows(
            found.sort_by(order) if "part_size" in self.flags else found, expected, records, records
        )
        for row in pq.read_table("aai.parquet").to_pylist() if "aai" in self.flags else ():
            is_own = [pc.field(name) == row[name] for name in ("query_genome", "target_genome")]
            rows = expected.filter(is_own[0] & is_own[1] & pc.field("reciprocal"))
            paired = {}  # Each gene counts once, with the first of its ties that is free.
            for hit in rows.to_pylist():
                if all(hit["target_index"] != each["target_index"] for each in paired.values()):
                    paired.setdefault(hit["query_index"], hit)
            identities = [each["identity"] or 0 for each in paired.values()]
            assert row["reciprocal_hits"] == len(paired)
            assert row["mean_identity"] == pytest.approx(np.mean(identities) if paired else None)

    def links(self, queries, targets, among=None):
        """Returns the links between rows. One with several sequences is linked by any of them."""
        left, right = (
            [each._replace(sequences=(letters,)) for each in side for letters in each.chains]
            for side in (queries, targets)
        )
        a, b = ([k for k, e in enumerate(side) for _ in e.chains] for side in (queries, targets))
        table = self.whole(left, right)
        if among and "max_evalue" in self.flags:
            table = defined.with_evalues_among(self.job, table, left, right, among)
        links = defined.links_in(self.job, table, left, right)
        return {(a[i], b[j]): identity for (i, j), identity in links.items()}

    def ids_in(self, path):
        if path.suffix == ".fasta":
            return re.findall(r"^>(\S*)", path.read_text(), re.MULTILINE)
        return self.ids_of(pq.read_table(path))

    def ids_of(self, table):
        columns = (table[name].to_pylist() for name in self.flags.get("id_column", ["id"]))
        return list(map("/".join, zip(*columns, strict=True)))

    def purge(self):
        records, test = self.pool.records(), self.pool.records()
        test = test[: self.rng.choice([None, len(test) // 4 + 2])]
        forward = self.links(records, test)
        turned = {pair[::-1]: value for pair, value in self.links(test, records, test).items()}
        firsts = dict(sorted(forward | turned, reverse=True))
        against = self.pool.written("test", test, self.flags["against"])
        found = self.result(*self.pool.written("set", records), against=against)
        kept = [each for k, each in enumerate(records) if each.is_valid and k not in firsts]
        assert self.ids_of(found) == [each.id for each in kept]
        names = self.flags.get("sequence_column", ["sequence"])
        assert found[names[-1]].to_pylist() == [each.sequences[-1] for each in kept]
        if "removed" in self.flags:
            rows = pq.read_table("removed.parquet").to_pylist()
            assert [(row["index"], row["against_index"]) for row in rows] == sorted(firsts.items())
            for row in rows if len(names) == 1 and not self.job.has_chains else ():
                pair = row["index"], row["against_index"]
                assert row["identity"] in [each[pair] for each in (forward, turned) if pair in each]

    def stored_links(self, files, links):
        """Stores an all-vs-all for `--links`. Its rows link their two records in either order."""
        if "links" not in self.flags:
            return None, links
        kept = {"sequence_column", "id_column", "missing", "skip_invalid"}
        if self.flags["links"] == "filtered":
            kept |= {"group_by", "coverage_of", "evalue_model"}
            kept |= {name for name in self.flags if name.startswith(("min_", "max_"))}
        dropped = dict.fromkeys(self.flags.keys() - kept)
        self.result(*files, output="links.parquet", command="all-vs-all", **dropped)
        upper = {pair: value for pair, value in links.items() if pair[0] < pair[1]}
        return "links.parquet", upper | {pair[::-1]: value for pair, value in upper.items()}

    def cluster(self):
        records = self.pool.records()
        links = self.links(records, records)
        old, files, new = self.old_and_new(records)
        stored, links = self.stored_links(files, links)

        def place(k):
            cells, order = records[k].cells, self.flags.get("order", "length")
            abundance = sum(int(cells[name]) for name in self.flags.get("abundance_column", ()))
            return k >= old, -abundance, k if order == "input" else -len(records[k].letters)

        order = sorted((k for k, each in enumerate(records) if each.is_valid), key=place)
        if self.flags.get("method") == "components":
            leaders = components(order, links)
        else:
            kinds = [(each.letters, defined.group_of(self.job, each)) for each in records]
            leaders = greedy(order, links, kinds)
        if new:
            self.result(*files, output="old.parquet", add=None, clusters=None, representatives=None)
        found = self.result(*files, add=new, clusters=new and "old.parquet", links=stored)
        assert found["representative_index"].to_pylist() == [*map(leaders.get, range(len(records)))]
        self.check_kept(found, records)
        if "representatives" in self.flags:
            firsts = [records[k].id for k in order if leaders[k] == k]
            assert self.ids_in(Path("representatives.parquet")) == firsts

    def split(self):
        records = self.pool.records()
        links = self.links(records, records)
        files = self.pool.written("set", records)
        stored, links = self.stored_links(files, links)
        valid = [k for k, each in enumerate(records) if each.is_valid]
        units = {k: [*map(records[k].cells.get, self.flags.get("together", ()))] for k in valid}
        units = {k: cells for k, cells in units.items() if cells and all(cells)}
        links = [*links, *((i, j) for i, j in product(units, units) if units[i] == units[j])]
        leaders = components(valid, {(max(pair), min(pair)) for pair in links})
        numbers = {leader: k for k, leader in enumerate(sorted({*leaders.values()}))}
        found = self.result(*files, links=stored, parts=self.flags.get("parts") and "parts")
        expected = [numbers.get(leaders.get(k)) for k in range(len(records))]
        assert found["component"].to_pylist() == expected
        self.check_kept(found, records)
        parts = found["split"].to_pylist()
        assert not [
            (i, j) for i, j in links if None not in (parts[i], parts[j]) and parts[i] != parts[j]
        ]
        placed = [k for k, part in enumerate(parts) if part is not None]
        assert placed == valid if "no_drop" in self.flags else set() < {*placed} <= {*valid}
        for path in Path("parts").iterdir() if "parts" in self.flags else ():
            assert self.ids_in(path) == [records[k].id for k in placed if parts[k] == path.stem]

    def find(self):
        texts = self.pool.records()[:6]
        patterns = []
        for each in self.pool.records()[:5]:
            start = self.rng.randrange(len(each.letters) // 2 + 1)
            piece = each.letters[start:][: self.rng.choice([9, 20, 70])]
            patterns.append(each._replace(sequences=(piece,)) if each.is_valid else each)
        self.job = replace(
            self.job,
            flags=self.flags | {"part_size": 7} if "part_size" in self.flags else self.flags,
        )
        files = *self.pool.written("q", patterns), *self.pool.written("t", texts)
        rows = self.without_kept(self.result(*files, sites=None), patterns, texts).to_pylist()
        names = "query_index", "target_index", "target_end", "strand", "distance"
        assert [tuple(map(row.get, names)) for row in rows] == [
            (i, j, *each)
            for (i, pattern), (j, text) in product(enumerate(patterns), enumerate(texts))
            if pattern.is_valid and text.is_valid
            for each in defined.occurrences(self.job, self.scoring, pattern.letters, text.letters)
        ]
        for row in rows:
            self.scoring.check(
                patterns[row["query_index"]].letters, texts[row["target_index"]].letters, row
            )
        if "sites" in self.flags:
            found = self.without_kept(self.result(*files, output="sites.parquet"), patterns, texts)
            assert found.to_pylist() == [rows[k] for k in defined.sites(rows)]

    def one_pair(self, **more):
        """Returns two short sequences, and their rows."""
        records = self.records_of("query", 1) + self.records_of("target", 1)
        pair = [each._replace(sequences=(each.letters[:12] or "A",)) for each in records]
        if self.job.dna_side == "target":  # Only its letters tell that the query is a protein.
            pair[0] = pair[0]._replace(sequences=(pair[0].letters[:6] + "EFIL",))
        job = replace(self.job, flags=self.flags | more)
        rows = defined.whole_table(job, pair[:1], pair[1:], "pairs").to_pylist()
        return [each.letters for each in pair], [row for row in rows if row["score"] is not None]

    def show(self):
        pair, rows = self.one_pair(per_pair=self.flags.get("suboptimal", 1))
        if "all" in self.flags and Aligner(**self.job.scoring).count_optimal(*pair) > 500:
            del self.flags["all"]
        printed = self._run("show", *pair, *self.words(self.job.scoring | self.flags)).out
        cigars = re.findall(r"^CIGAR (\S+)", printed, re.MULTILINE)
        spelled = [
            row["cigar"] or "*" for row in rows if row["cigar"] or "suboptimal" not in self.flags
        ]
        assert cigars[: len(spelled)] == spelled
        if "all" in self.flags and spelled:
            assert f"Optimal paths: {len(cigars)}\n" in printed
        elif rows:
            assert len(cigars) == len(spelled)
        for row in rows:
            self.scoring.check(*pair, row)
            assert (
                "evalue" not in row or not row["cigar"] or f"E-value {row['evalue']:.2g}" in printed
            )

    def score(self):
        for row in self.one_pair(aligned=True)[1]:
            words = *self.words(self.job.scoring), "--", row["query_aligned"], row["target_aligned"]
            assert float(self._run("score", *words).out) == pytest.approx(row["score"], abs=1e-8)
