"""Parts and batches keep all of a program."""

import numpy as np
import pytest
from attrs import evolve

from gridlang.api.model import read
from gridlang.backend import Solution
from gridlang.methods.blocks import Blocks, one_by_one, partition
from gridlang.methods.runtime import Run
from gridlang.passes import NONLINEAR, lower
from gridlang.studies.preparation import Study

TEXT = """
time 4 periods of 1 h
series a = [1, 2, 3, 2]
var x in 0.1 .. 5
var y in 0.1 .. 5
constraint exp(a * x) * y >= 7 * a
minimize sum(x + y)
"""


@pytest.fixture
def program(tmp_path):
    (path := tmp_path / "m.grid").write_text(TEXT)
    return lower(Study(read(path, {}), None, 0).check_all(None).compiled.problem, NONLINEAR).program


def completed(program, x):
    from gridlang.ir import functions

    x = x.copy()
    for term in program.terms:
        x[term.columns] = term.gain * functions.value(term.function, term.inputs(x), term.parameter)
    return x


def test_each_block_of_a_batch_has_its_own_terms_and_equal_ones_are_solved_once(program):
    blocks, solved = partition(program), []

    def solve(block, start, run):
        solved.append(block)
        return Solution("feasible", completed(block, np.full(block.width, 0.5)))

    found = Blocks(program, blocks).solve(program, one_by_one(solve, None, Run()))
    assert (blocks.count, len(solved)) == (4, 3)
    assert found.x == pytest.approx(completed(program, np.full(program.width, 0.5)))


def test_a_part_counts_the_columns_outside_it_as_constants(program):
    x = completed(program, np.random.default_rng(0).uniform(0.2, 1, program.width))
    columns = np.arange(2, program.width)
    part = program.part(columns, np.arange(4), np.arange(0), x)
    assert completed(part, np.where(np.arange(part.width) < part.decisions, x[columns], 0)) == pytest.approx(
        x[columns]
    )


def test_a_part_keeps_exclusive_pairs(program):
    paired = evolve(program, exclusive=np.array([[0, 1], [2, 7], [3, 6]]), lower=np.zeros(program.width))
    rest = np.where(np.arange(program.width) == 7, 1.0, 0.0)
    part = paired.part(np.arange(4), np.arange(0), np.arange(0), rest)
    assert part.exclusive.tolist() == [[0, 1]] and (part.upper == 0).tolist() == [False, False, True, False]
    assert partition(paired).columns[0] == partition(paired).columns[1]
    assert not len(paired.continuous().exclusive)
