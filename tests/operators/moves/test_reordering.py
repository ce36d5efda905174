"""Moves on permutations and exchanges between integers."""

import itertools

import jax
import numpy as np

from cmpsowv_jax.operators.moves import reordering
from cmpsowv_jax.operators.moves.reordering import INSERTION, KINDS, SWAP

RNG = np.random.default_rng(0)


def by_hand(kind, a, b, length):
    row, (first, last) = list(range(5)), sorted((a, b))
    part, length = row[first : last + 1], min(length, last - first)
    if kind == SWAP:
        row[a], row[b] = row[b], row[a]
    elif kind == INSERTION:
        cut = length if a < b else len(part) - length
        row[first : last + 1] = part[cut:] + part[:cut]
    else:
        row[first : last + 1] = part[::-1]
    return row


def test_every_move_of_five_items():
    moves = list(itertools.product(KINDS, range(5), range(5), (1, 2, 9)))
    rows = np.tile(np.arange(5), (len(moves), 1))
    moved = jax.jit(reordering.reordered)(rows, *np.transpose(moves))
    assert moved.tolist() == [by_hand(*move) for move in moves]


def test_a_guided_move_takes_a_place_or_a_neighbour_from_the_guide():
    rows, guides = (np.argsort(RNG.random((300, 9)), axis=1) for _ in range(2))
    u = RNG.random((300, 4))
    moved = np.asarray(jax.jit(reordering.towards)(rows, guides, u))
    assert (np.sort(moved) == np.arange(9)).all() and (moved != rows).any(axis=1).all()
    for row, guide, new, (place, _, kind, _) in zip(rows, guides, moved, u, strict=True):
        place, guide, new, row = int(9 * place), list(guide), list(new), list(row)
        follower = guide[(guide.index(row[place]) + 1) % 9]
        if int(3 * kind) == SWAP:
            assert guide[place] in (new[place], row[place])
        elif abs(row.index(follower) - place) > 1:
            assert abs(new.index(follower) - new.index(row[place])) == 1


def test_an_exchange_swaps_unequal_values_of_one_range():
    values, ranges = np.array([0, 0, 1, 7, 8, 5]), np.array([1, 1, 1, 2, 2, 3])
    found = jax.jit(reordering.exchanged)(values, ranges, RNG.random((200, 6)))
    expected = {(1, 0, 0, 7, 8, 5), (0, 1, 0, 7, 8, 5), (0, 0, 1, 8, 7, 5), tuple(values)}
    assert set(map(tuple, found.tolist())) == expected
