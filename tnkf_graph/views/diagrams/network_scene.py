"""The diagram of one network."""

import cmath
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn

from tnkf_graph.networks.layout import place_of
from tnkf_graph.views import formatting
from tnkf_graph.views.colours import operand_colours
from tnkf_graph.views.diagrams.placement import COLUMN, ROW, positions
from tnkf_graph.views.diagrams.scene import FAINT, INK, NAME, SIZE, Scene, extent
from tnkf_graph.views.wiring import Wire, wires_of

RADIUS = 0.18
_LEG = 0.3
_RAIL = 0.45
_DETOUR = 0.95  # around the legs of the tensors in the way, and their names
_LONGEST_BOND_NAME = 4  # longer ones, such as P:0-1, say nothing that the picture does not
UP, DOWN, LEFT, RIGHT = 1j, -1j, -1 + 0j, 1 + 0j
_SLANTS = [
    cmath.rect(1, math.radians(degrees))
    for degrees in (135, 225, 45, 315, *(22.5 + 45 * eighth for eighth in range(8)))
]


def network_scene(network: qtn.TensorNetwork) -> Scene:
    return _Drawing(network).scene


def operand_label(operand: str) -> str:
    return formatting.one_line(operand, 9).replace("'", "′")


class _Drawing:
    """Lines come first and labels last, so that each label can find a place that is free."""

    def __init__(self, network: qtn.TensorNetwork) -> None:
        self.scene = Scene()
        self._places = [place_of(network, tensor) for tensor in network.tensors]
        self._colours = operand_colours(operand for _, operand in self._places)
        wires = wires_of(network)
        self._at = positions(self._places, wires)
        self._points = np.array(list(self._at.values()))
        self._ways: dict[int, list[complex]] = defaultdict(list)  # in which lines leave a tensor
        self._repeats: Counter[object] = Counter()
        self._tips: list[tuple[Wire, complex, complex]] = []
        self._middles: list[tuple[Wire, Sequence[complex]]] = []

        for tensor, at in self._at.items():
            self._node(tensor, at)
        for kind, draw in (("bond", self._bond), ("hyper", self._hyper), ("leg", self._leg)):
            for wire in wires:
                if wire.kind == kind:
                    draw(wire)
        for wire, tip, way in self._tips:
            places = [(tip + 0.02 * way, way * turn) for turn in (1, 1j, -1j)]
            self.scene.label(_index_label(wire.name), NAME, places)
        for wire, curve in self._middles:
            self._label_along(wire, curve)
        self._numbers()

    def _node(self, tensor: int, at: complex) -> None:
        site, operand = self._places[tensor]
        name = operand_label(operand) or ("" if site is None else str(site))
        self.scene.node(at, RADIUS, name, self._colours[operand])

    def _stroke(self, wire: Wire, points: Sequence[complex]) -> None:
        self.scene.line(points, _colour(wire), _width(wire))

    def _bond(self, wire: Wire) -> None:
        a, b = sorted(wire.tensors)
        if a == b:
            way = self._free_way(a, [UP, DOWN, LEFT, RIGHT])
            turns = np.exp(2j * np.pi * np.linspace(0, 1, 41))
            curve = list(self._at[a] + way * (1.5 * RADIUS - 0.8 * RADIUS * turns))
        else:
            start, end = self._at[a], self._at[b]
            self._repeats[a, b] += 1
            blocked = self._blocked(start, end)
            nth = self._repeats[a, b] - (0 if blocked else 1)
            # Straight if it can be; then arcs on alternate sides, each pair wider than the last.
            bulge = (-1) ** nth * math.ceil(nth / 2) * (_DETOUR if blocked else 0.35)
            curve = _arc(start, end, bulge)
            self._ways[a].append(_unit(curve[1] - start))
            self._ways[b].append(_unit(curve[-2] - end))
        self._stroke(wire, curve)
        self._middles.append((wire, curve))

    def _hyper(self, wire: Wire) -> None:
        """A rail along the outside of a row, or else a hub between the rows. Dots mark joints."""
        points = [self._at[tensor] for tensor in wire.tensors]
        heights = {point.imag for point in points}
        outsides = {UP: {self._points.imag.max()}, DOWN: {self._points.imag.min()}}
        sides = [side for side, height in outsides.items() if heights == height]
        if sides:
            side = min(sides, key=lambda side: self._repeats[side])
            self._repeats[side] += 1
            nth = self._repeats[side] - 1
            reach = side * (_RAIL + 0.3 * nth) + 0.3 * min(nth, 1)
            joints = [point + reach for point in points]
        else:
            joints = [self._free_spot(sum(points) / len(points))] * len(points)
        for tensor, point, joint in zip(wire.tensors, points, joints, strict=True):
            self._stroke(wire, [point, joint])
            self._ways[tensor].append(_unit(joint - point))
            self.scene.dot(joint, _colour(wire), 0.022 + _width(wire) / 144)
        first, last = min(joints, key=lambda p: p.real), max(joints, key=lambda p: p.real)
        self._stroke(wire, [first, last])
        if wire.open:
            way = LEFT if sides else _furthest([_unit(point - first) for point in points])
            tip = first + way * (_length(wire, way) + (RADIUS if sides else 0))
            self._stroke(wire, [first, tip])
            self._tips.append((wire, tip, way))
            self._middles.append((wire, _arc(first + way * (RADIUS if sides else 0), tip)))
        else:
            self._middles.append((wire, _arc(first - 0.1, first + 0.1)))

    def _leg(self, wire: Wire) -> None:
        """A site's own legs go up and down. Others, such as m and l, go sideways."""
        (tensor,) = wire.tensors
        site, at = self._places[tensor][0], self._at[tensor]
        offset = at - self._points.mean()
        vertical = [DOWN, UP] if offset.imag < -1e-9 else [UP, DOWN]
        sideways = [RIGHT, LEFT] if offset.real > 1e-9 else [LEFT, RIGHT]
        if site is None:
            liked = sideways + vertical
        elif wire.name.endswith(str(site)):
            liked = vertical
        else:
            liked = sideways + vertical[::-1]
        way = self._free_way(tensor, liked)
        tip = at + way * (RADIUS + _length(wire, way))
        self._stroke(wire, [at, tip])
        if wire.open:
            self._tips.append((wire, tip, way))
        else:
            self.scene.dot(tip)  # summed over, although only one tensor has it
        self._middles.append((wire, _arc(at + way * RADIUS, tip)))

    def _label_along(self, wire: Wire, curve: Sequence[complex]) -> None:
        """The size above or to the right of the line, and a bond's name across from it."""
        places = []
        for share in (0.5, 0.4, 0.6, 0.3, 0.7, 0.85):
            step = round(share * (len(curve) - 1))
            side = 1j * _unit(curve[step + 1] - curve[step - 1])
            side = side if side.imag + 0.5 * side.real > 0 else -side
            places += [
                (curve[step] + (0.01 + _width(wire) / 144) * way, way) for way in (side, -side)
            ]
        self.scene.label(formatting.count(wire.size), SIZE, places)
        if not wire.open and len(wire.name) <= _LONGEST_BOND_NAME:
            self.scene.label(_index_label(wire.name), NAME._replace(size=9), places)

    def _numbers(self) -> None:
        """A tensor with no index multiplies the rest, from the side on which it is written."""
        numbers = [tensor for tensor in range(len(self._places)) if tensor not in self._at]
        first = min(self._at, default=-1)
        level = 1j * self._points.imag.mean() if self._at else 0j
        for tensor in sorted(numbers, key=lambda tensor: abs(tensor - first)):
            low, high = self.scene.bounds()
            way, edge = (LEFT, low) if tensor < first else (RIGHT, high)
            if self.scene.discs:
                self.scene.label("×", SIZE._replace(size=11), [(edge.real + level + way / 16, way)])
            self._node(tensor, edge.real + level + way * (0.3 + RADIUS))

    def _free_way(self, tensor: int, liked: Sequence[complex]) -> complex:
        """The first direction in which neither a line nor another tensor lies."""
        used, at = self._ways[tensor], self._at[tensor]
        free = (
            way
            for way in (*liked, *_SLANTS)
            if all(abs(way - other) > 0.6 for other in used)
            and np.abs(self._points - (at + way * COLUMN)).min() > 1.5 * RADIUS
        )
        used.append(next(free, None) or _furthest(used))
        return used[-1]

    def _free_spot(self, near: complex) -> complex:
        """Room for a hub, in the middle of a cell of the grid unless `near` itself is free."""
        nudges = [0j, *(complex(COLUMN * x, ROW * y) / 2 for x, y in ((1, 1), (0, 1), (1, 0)))]
        spots = [near + sign * nudge for nudge in nudges for sign in (1, -1)]
        clear = [spot for spot in spots if np.abs(self._points - spot).min() > 2.4 * RADIUS]
        spot = min(clear or [near + nudges[1]], key=lambda spot: self._repeats[spot])
        self._repeats[spot] += 1
        return spot

    def _blocked(self, start: complex, end: complex) -> bool:
        """Whether the straight line would run through another tensor."""
        seen = (self._points - start) / _unit(end - start)
        between = (seen.real > RADIUS) & (seen.real < abs(end - start) - RADIUS)
        return bool(np.any(between & (np.abs(seen.imag) < 1.2 * RADIUS)))


def _colour(wire: Wire) -> str:
    """An index of size 1 carries nothing, and fades."""
    return FAINT if wire.size == 1 else INK


def _width(wire: Wire) -> float:
    return min(0.7 + 0.26 * math.log2(max(wire.size, 1)), 2.8)


def _length(wire: Wire, way: complex) -> float:
    """An open leg is long enough to have its size written along it."""
    return max(_LEG, abs(way.real) * extent(formatting.count(wire.size), SIZE).real + 0.14)


def _arc(start: complex, end: complex, bulge: float = 0.0) -> list[complex]:
    """Points from `start` to `end`, by a flat-topped arc `bulge` to the left of the line."""
    t = np.linspace(0, 1, 41)
    rise = bulge * (1 - np.abs(2 * t - 1) ** (2 + abs(end - start) // 2))
    return list(start + t * (end - start) + 1j * _unit(end - start) * rise)


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else RIGHT


def _furthest(used: Sequence[complex]) -> complex:
    """The direction in the middle of the widest gap between `used`."""
    angles = np.sort(np.angle(used or [DOWN]))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return cmath.rect(1, angles[gaps.argmax()] + gaps.max() / 2)


def _index_label(name: str) -> str:
    if match := re.fullmatch(r"([A-Za-z])([0-9]+)", name):
        return match[1] + formatting.subscript(match[2])
    return formatting.one_line(name, 9).replace("'", "′")
