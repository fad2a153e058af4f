"""The one search for drones that are near each other: a k-d tree, whose cost is the same however they lie.

A drone is given as a point, or as a path of four points whose hull holds its motion. If, on some axis, each
point of one path lies far beyond the matching point of another, the two drones are never close, however fast
they travel together. The same test on boxes clears whole groups at once.

To search, write `tree.points`, and list the drones that take part in an array `members`. Then

    for cell in range(build(tree, members, POINT, True)):
        for pair in range(close_pairs(tree, members, cell, reach, POINT)):
            one, other = tree.pairs[pair, 0], tree.pairs[pair, 1]

Pairs come a cell at a time, so memory stays linear even where all drones are at one point.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.support.arrays import Floats, Floats32, Ints, Vector

POINT, PATH = 1, 4
"""How many points stand for a drone. Kernels are given it as a constant, so that their loops unroll."""

# Up to this many drones are one cell, since trying their pairs is quicker than any tree. Points are cheaper
# to compare than paths, so more of them go into a cell.
_FEW_POINTS, _FEW_PATHS = 16, 11
_CELL_POINTS, _CELL_PATHS = 12, 6
_MOST_DEPTH = 64


class Tree(NamedTuple):
    """Scratch space for one thread. Node 1 is the root, node k has the children 2k and 2k + 1."""

    points: Floats
    """(drones, axis, POINT or PATH)"""
    boxes: Floats
    """(nodes, low or high, axis, POINT or PATH). The later half of the nodes in use are the cells."""
    pairs: Ints
    """(room, 2) What `close_pairs` found."""
    stack: Ints


def make_tree(drones: int, size: int) -> Tree:
    """Room for `drones`, each of the `size` POINT or PATH."""
    nodes = 4 * (drones // _CELL_PATHS + 1)
    return Tree(
        points=np.zeros((drones, 3, size)),
        boxes=np.zeros((nodes, 2, 3, size)),
        pairs=np.empty((_CELL_POINTS * drones + 1, 2), dtype=np.int64),
        stack=np.zeros(_MOST_DEPTH, dtype=np.int64),
    )


@inlined
def _are_few(drones: int, size: int) -> bool:
    return drones <= (_FEW_POINTS if size == POINT else _FEW_PATHS)


@inlined
def _count_cells(drones: int, size: int) -> int:
    cells = 1
    while not _are_few(drones, size) and cells * (_CELL_POINTS if size == POINT else _CELL_PATHS) < drones:
        cells *= 2
    return cells


@inlined
def _span(part: int, parts: int, drones: int) -> tuple[int, int]:
    """The places in `members` of one of `parts` equal shares."""
    return part * drones // parts, (part + 1) * drones // parts


@inlined
def _widest_axis(places: Floats, members: Ints) -> int:
    widest, width = 0, 0.0
    for axis in range(3):
        low, high = math.inf, -math.inf
        for drone in members:
            low, high = min(low, places[drone, axis]), max(high, places[drone, axis])
        if high - low > width:
            widest, width = axis, high - low
    return widest


@inlined
def _split(keys: Floats, members: Ints, middle: int) -> None:
    """Hoare's selection: no key before `middle` is larger than any from there on."""
    first, last, draw = 0, len(members) - 1, 1
    while first < last:
        # Any fixed choice of pivot is quadratic on some regular layout, such as a ring.
        draw = (draw * 25173 + 13849) & 0xFFFF
        pivot, up, down = keys[members[first + ((last - first) * draw >> 16)]], first, last
        while up <= down:
            while keys[members[up]] < pivot:
                up += 1
            while keys[members[down]] > pivot:
                down -= 1
            if up <= down:
                members[up], members[down] = members[down], members[up]
                up, down = up + 1, down - 1
        if down < middle:
            first = up
        if middle < up:
            last = down


@kernel
def _halve(places: Floats, members: Ints, cells: int) -> None:
    parts = 1
    while parts < cells:
        for part in range(parts):
            first, stop = _span(part, parts, len(members))
            middle, own = _span(2 * part, 2 * parts, len(members))[1], members[first:stop]
            _split(places[:, _widest_axis(places, own)], own, middle - first)
        parts *= 2


@inlined
def _sort_by_x(points: Floats, members: Ints) -> None:
    for end in range(1, len(members)):
        drone, place = members[end], end
        while place > 0 and points[members[place - 1], 0, 0] > points[drone, 0, 0]:
            members[place] = members[place - 1]
            place -= 1
        members[place] = drone


@kernel
def _fit_boxes(points: Floats, boxes: Floats, members: Ints, cells: int) -> None:
    for cell in range(cells):
        first, stop = _span(cell, cells, len(members))
        for axis in range(3):
            for k in range(points.shape[2]):
                low, high = math.inf, -math.inf
                for drone in members[first:stop]:
                    low, high = min(low, points[drone, axis, k]), max(high, points[drone, axis, k])
                boxes[cells + cell, 0, axis, k], boxes[cells + cell, 1, axis, k] = low, high
    for node in range(cells - 1, 0, -1):
        left, right = boxes[2 * node], boxes[2 * node + 1]
        for axis in range(3):
            for k in range(points.shape[2]):
                boxes[node, 0, axis, k] = min(left[0, axis, k], right[0, axis, k])
                boxes[node, 1, axis, k] = max(left[1, axis, k], right[1, axis, k])


@inlined
def build(tree: Tree, members: Ints, size: int, regroup: bool | None) -> int:
    """Make the tree for the points as they are now, reordering `members`. Returns the number of cells.

    Without `regroup` the pairs are the same, and are found sooner if neighbours already stand together in
    `members`. With None for False, the code that regroups is not even compiled.
    """
    points, cells = tree.points, _count_cells(len(members), size)
    if cells > 1:
        if regroup is not None and regroup:
            _halve(points[:, :, size // 2], members, cells)
        _fit_boxes(points, tree.boxes, members, cells)
    elif size == POINT:
        _sort_by_x(points, members)
    return cells


@inlined
def _apart(low_a: Floats, high_a: Floats, low_b: Floats, high_b: Floats, reach: Vector, size: int) -> bool:
    apart = False
    for axis in range(3):
        above = below = True
        for k in range(size):
            above &= low_a[axis, k] - high_b[axis, k] > reach[axis]
            below &= low_b[axis, k] - high_a[axis, k] > reach[axis]
        apart |= above | below
    return apart


@inlined
def _pair_up(tree: Tree, drone: int, others: Ints, reach: Vector, size: int, by_x: bool, found: int) -> int:
    own = tree.points[drone]
    for other in others:
        points = tree.points[other]
        if by_x and points[0, 0] - own[0, 0] > reach[0]:
            break
        # Written first and kept only if close, which spares a branch that is hard to predict.
        tree.pairs[found, 0], tree.pairs[found, 1] = drone, other
        found += not _apart(own, own, points, points, reach, size)
    return found


@inlined
def close_pairs(tree: Tree, members: Ints, cell: int, reach: Vector, size: int) -> int:
    """Write to `tree.pairs` a cell's share of the pairs that no axis shows to be over `reach` apart.

    Returns how many. Over all cells, each such pair comes once.
    """
    if not _are_few(len(members), size):
        return _pairs_of_cell(tree, members, cell, reach, size)
    found = 0
    for place in range(len(members) - 1):
        found = _pair_up(tree, members[place], members[place + 1 :], reach, size, size == POINT, found)
    return found


@kernel
def _pairs_of_cell(tree: Tree, members: Ints, cell: int, reach: Vector, size: int) -> int:
    cells, found = _count_cells(len(members), size), 0
    first, stop = _span(cell, cells, len(members))
    for place in range(first, stop - 1):
        found = _pair_up(tree, members[place], members[place + 1 : stop], reach, size, False, found)
    # The later cells are those under the right-hand siblings of this one and of its ancestors.
    node, depth, own = cells + cell, 0, tree.boxes[cells + cell]
    while node > 1:
        tree.stack[depth] = node + 1
        depth, node = depth + 1 - node % 2, node // 2
    while depth > 0:
        depth -= 1
        node = tree.stack[depth]
        low, high = tree.boxes[node, 0], tree.boxes[node, 1]
        if _apart(own[0], own[1], low, high, reach, size):
            continue
        if node < cells:
            tree.stack[depth], tree.stack[depth + 1] = 2 * node, 2 * node + 1
            depth += 2
            continue
        start, end = _span(node - cells, cells, len(members))
        for drone in members[first:stop]:
            if not _apart(tree.points[drone], tree.points[drone], low, high, reach, size):
                found = _pair_up(tree, drone, members[start:end], reach, size, False, found)
    return found


@inlined
def _square_to_box(point: Vector, low: Floats, high: Floats) -> float:
    square = 0.0
    for axis in range(3):
        square += max(low[axis, 0] - point[axis], point[axis] - high[axis, 0], 0.0) ** 2
    return square


@inlined
def rank(other: int, square: float, count: int, found: Ints, squares: Floats) -> int:
    """Insert into the `count` nearest so far, by squared distance and then by number. Returns the new count.

    The last place of `found` and `squares` is scratch, so they are one longer than the number wanted.
    """
    place = count
    while place > 0 and (
        squares[place - 1] > square or (squares[place - 1] == square and found[place - 1] > other)
    ):
        found[place], squares[place] = found[place - 1], squares[place - 1]
        place -= 1
    found[place], squares[place] = other, square
    return min(count + 1, len(found) - 1)


@inlined
def next_cell(tree: Tree, members: int, point: Vector, limit: float, depth: int) -> tuple[int, int, int]:
    """Walk a tree of points, near cells first, past those whose squared distance is over `limit`.

    Returns the cell's places in the list of members, and the `depth` to go on with. Begin with −1; at 0 the
    walk is over. The limit may shrink on the way.
    """
    cells, boxes = _count_cells(members, POINT), tree.boxes
    if cells == 1:
        return 0, members, 0
    if depth < 0:
        tree.stack[0] = depth = 1
    while depth > 0:
        depth -= 1
        node = tree.stack[depth]
        if _square_to_box(point, boxes[node, 0], boxes[node, 1]) > limit:
            continue
        if node >= cells:
            first, stop = _span(node - cells, cells, members)
            return first, stop, depth
        left, right = boxes[2 * node], boxes[2 * node + 1]
        nearer = int(_square_to_box(point, right[0], right[1]) < _square_to_box(point, left[0], left[1]))
        tree.stack[depth], tree.stack[depth + 1] = 2 * node + 1 - nearer, 2 * node + nearer
        depth += 2
    return 0, 0, 0


@inlined
def _find_nearest(tree: Tree, members: Ints, drone: int, sight: float, found: Ints, squares: Floats) -> int:
    """`rank` the members nearest to `drone` and within `sight`. Returns how many."""
    own = (tree.points[drone, 0, 0], tree.points[drone, 1, 0], tree.points[drone, 2, 0])
    count, limit, depth = 0, sight * sight, -1
    while depth != 0:
        first, stop, depth = next_cell(tree, len(members), own, limit, depth)
        for other in members[first:stop]:
            square = 0.0
            for axis in range(3):
                square += (tree.points[other, axis, 0] - own[axis]) ** 2
            if square <= limit and other != drone:
                count = rank(other, square, count, found, squares)
                if count == len(found) - 1:
                    limit = squares[count - 1]
    return count


def rank_nearest(states: Floats32, active: int, wanted: int, sight: float = math.inf) -> Ints:
    """For each active drone, the `wanted` nearest active ones within `sight`: by distance, then by number.

    `states` (worlds, drones, columns) begin with the position, and the column `active` is 1 or 0.
    The result is shaped (worlds, drones, wanted), and is −1 where there is none.
    """
    worlds, drones = states.shape[:2]
    nearest, members = np.empty((worlds, drones, wanted), dtype=np.int64), np.empty(drones, dtype=np.int64)
    found, squares = np.empty(wanted + 1, dtype=np.int64), np.empty(wanted + 1)
    _rank_worlds(states, active, sight, make_tree(drones, POINT), members, found, squares, nearest)
    return nearest


@kernel
def _rank_worlds(
    states: Floats32,
    active: int,
    sight: float,
    tree: Tree,
    roster: Ints,
    found: Ints,
    squares: Floats,
    nearest: Ints,
) -> None:
    for world in range(len(states)):
        count = 0
        for drone in range(len(roster)):
            for axis in range(3):
                tree.points[drone, axis, 0] = states[world, drone, axis]
            for place in range(nearest.shape[2]):
                nearest[world, drone, place] = -1
            roster[count] = drone
            count += states[world, drone, active] > 0.5
        members = roster[:count]
        if not _are_few(count, POINT):
            build(tree, members, POINT, True)
        for drone in members:
            for place in range(_find_nearest(tree, members, drone, sight, found, squares)):
                nearest[world, drone, place] = found[place]
