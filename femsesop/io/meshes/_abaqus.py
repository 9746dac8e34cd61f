"""Abaqus input files: parts and their instances, sets, surfaces and ties."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import numbers, whole
from femsesop.io.meshes._abaqus_cards import Card, read_cards
from femsesop.io.meshes._abaqus_elements import (
    NODE_ORDER,
    WITHOUT_EXTENT,
    element_type,
    face_nodes,
    mark_face,
)
from femsesop.io.meshes._abaqus_joints import add_joints
from femsesop.io.meshes._draft import Draft, look_up

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")


class _Scope:
    """An instance of a part, or the model around the instances. Each has its own numbers.

    Nodes and elements are held as positions in the draft, by "nset" and "elset".
    """

    def __init__(self, draft: Draft, cards: list[Card], instances: dict[str, "_Scope"]) -> None:
        self.draft, self.instances = draft, instances
        self.first = {"nset": len(draft.points), "elset": sum(len(b.nodes) for b in draft.blocks)}
        self.numbers = dict.fromkeys(self.first, np.empty(0, dtype=np.int64))
        self.sets: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self.surfaces: dict[str, list[tuple[np.ndarray, str]]] = defaultdict(list)
        self.spelling: dict[str, str] = {}
        # Sets may precede their members, and elements their nodes.
        for keywords, handle in (
            (["node"], self._add_nodes),
            (["element"], self._add_elements),
            (["nset", "elset"], self._add_set),
            (["surface"], self._add_surface),
        ):
            for card in cards:
                if card.keyword in keywords:
                    handle(card)
        add_joints(draft, cards, self.surface_nodes, lambda word: self.members("nset", [word]))

    def mark(self, prefix: str) -> None:
        """Make groups of the sets and surfaces, with a prefix to their names."""
        draft = self.draft
        for (kind, key), parts in self.sets.items():
            name, members = prefix + self.spelling[key], np.concatenate(parts)
            if kind == "nset":
                draft.mark_nodes(None, name, members)
                continue
            for block, rows in draft.by_block(members):
                draft.mark(block, name, rows)
        for key, entries in self.surfaces.items():
            for members, face in entries:
                for block, rows in draft.by_block(members):
                    mark_face(draft, block, prefix + self.spelling[key], rows, face)

    def surface_nodes(self, name: str) -> np.ndarray:
        """The nodes of a surface, with or without an instance in its name."""
        key = name.upper()
        instance, _, rest = key.partition(".")
        if key in self.surfaces:
            parts = [
                face_nodes(self.draft.blocks[block], rows, face, name)
                for members, face in self.surfaces[key]
                for block, rows in self.draft.by_block(members)
            ]
            return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *parts]))
        if ("nset", key) in self.sets:
            return self.members("nset", [key])
        if instance in self.instances:
            return self.instances[instance].surface_nodes(rest)
        raise InputError(f"it ties the surface {name}, which is not made of its elements or nodes")

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def _define(self, kind: str, card: Card, new: np.ndarray) -> None:
        if kind in card.parameters:
            positions = self.first[kind] + len(self.numbers[kind]) + np.arange(len(new))
            self.sets[kind, self._key(card.parameters[kind])].append(positions)
        self.numbers[kind] = np.concatenate([self.numbers[kind], new])

    def _add_nodes(self, card: Card) -> None:
        if card.parameters.get("system", "R").upper() != "R":
            raise InputError("its nodes are not in Cartesian coordinates")
        table = _table(card, 4)
        self.draft.points = np.vstack([self.draft.points, table[:, 1:]])
        self._define("nset", card, whole(table[:, 0]))

    def _add_elements(self, card: Card) -> None:
        kind = card.parameters["type"].upper()
        if kind.startswith(WITHOUT_EXTENT):
            return
        shape, count = element_type(kind)
        # A line lists its middle node between its ends.
        is_curved_line = (shape, count) == ("interval", 3)
        if kind == "B33H" and len(next(card.rows(), [])) == 4:
            count = 3  # This is how meshio writes a curved line, with the middle node last.
        values = whole(numbers(" ".join(card.lines).replace(",", " ")))
        if len(values) % (1 + count):
            raise ValueError(f"not every element of type {kind} has {count} nodes")
        table = values.reshape(-1, 1 + count)
        nodes = self.first["nset"] + look_up(self.numbers["nset"], table[:, 1:], "node")
        self.draft.add(shape, nodes[:, [0, 2, 1]] if is_curved_line else nodes, table[:, 0])
        self._define("elset", card, table[:, 0])

    def _add_set(self, card: Card) -> None:
        kind, parameters = card.keyword, card.parameters
        scope = self.instances[parameters["instance"].upper()] if "instance" in parameters else self
        if kind == "nset" and "elset" in parameters:
            elements = self.draft.by_block(scope.members("elset", [parameters["elset"]]))
            parts = [self.draft.blocks[block].nodes[rows].ravel() for block, rows in elements]
        elif "generate" in parameters:
            known = scope.numbers[kind]
            parts = []
            for start, stop, step in whole(_table(card, 3)):
                inside = (start <= known) & (known <= stop) & ((known - start) % (step or 1) == 0)
                parts.append(scope.first[kind] + np.flatnonzero(inside))
        else:
            parts = [scope.members(kind, [word for row in card.rows() for word in row if word])]
        self.sets[kind, self._key(parameters[kind])] += [np.empty(0, dtype=np.int64), *parts]

    def _add_surface(self, card: Card) -> None:
        kind, key = (
            card.parameters.get("type", "element").lower(),
            self._key(card.parameters["name"]),
        )
        if kind == "node":
            self.sets["nset", key].append(self.members("nset", [row[0] for row in card.rows()]))
        elif kind == "element" and not {"combine", "crop"} & card.parameters.keys():
            by_face = defaultdict(list)
            for member, *face in card.rows():
                by_face[face[0].upper() if face else ""].append(member)
            self.surfaces[key] += [(self.members("elset", v), face) for face, v in by_face.items()]

    def members(self, kind: str, words: list[str]) -> np.ndarray:
        """The nodes or elements that numbers and set names mean, with or without an instance."""
        wanted = [int(word) for word in words if word.isdigit()]
        parts = [self.first[kind] + np.flatnonzero(np.isin(self.numbers[kind], wanted))]
        elsewhere = defaultdict(list)
        for word in (word.upper() for word in words if not word.isdigit()):
            instance, _, rest = word.partition(".")
            if (kind, word) in self.sets:
                parts += self.sets[kind, word]
            elif instance in self.instances:
                elsewhere[instance].append(rest)
            else:
                raise InputError(f"it refers to the set {word}, which it does not define")
        parts += [self.instances[name].members(kind, rest) for name, rest in elsewhere.items()]
        return np.concatenate(parts)


def read(path: Path) -> Draft:
    """Read the mesh of the assembly, with its sets and surfaces as groups."""
    model, placed = _split(read_cards(path))
    draft, instances = Draft(NODE_ORDER), {}
    for head, cards in placed:
        scope = instances[head.parameters["name"]] = _Scope(draft, cards, {})
        _place(draft.points[scope.first["nset"] :], head)
    root = _Scope(draft, model, {name.upper(): scope for name, scope in instances.items()})
    root.mark("")
    for name, scope in instances.items():
        is_ambiguous = len(instances) > 1 or scope.spelling.keys() & root.spelling.keys()
        scope.mark(f"{name}." if is_ambiguous else "")
    return draft


def _split(cards: list[Card]) -> tuple[list[Card], list[tuple[Card, list[Card]]]]:
    """The cards outside parts and instances; and each instance's card, with those it holds."""
    model: list[Card] = []
    parts: dict[str, tuple[Card, list[Card]]] = {}
    instances, current = [], model
    for card in cards:
        if card.keyword in _GENERATORS and card.lines:
            raise InputError(f"*{card.keyword.upper()} is not supported; export the plain mesh")
        if card.keyword == "part":
            current = []
            parts[card.parameters["name"].upper()] = (card, current)
        elif card.keyword == "instance":
            current = list(parts[card.parameters["part"].upper()][1])
            instances.append((card, current))
        elif card.keyword in ("endpart", "endinstance"):
            current = model
        else:
            current.append(card)
    if current is not model:
        raise ValueError("a part or an instance does not end")
    return model, instances or list(parts.values())


def _place(points: np.ndarray, instance: Card) -> None:
    """Move an instance's points by its translation, and then by its rotation about an axis."""
    table = _table(instance, 7)
    if len(table) > 0:
        points += table[0, :3]
    if len(table) > 1 and table[1, 6]:
        origin, axis = table[1, :3], table[1, 3:6] - table[1, :3]
        turn = Rotation.from_rotvec(table[1, 6] * axis / np.linalg.norm(axis), degrees=True)
        points[:] = origin + turn.apply(points - origin)


def _table(card: Card, width: int) -> np.ndarray:
    """The first fields of each data line as numbers. Those left out are zero."""
    words = [word or "0" for row in card.rows() for word in (row + [""] * width)[:width]]
    values = numbers(" ".join(words))
    if len(values) != len(words):
        raise ValueError(f"the numbers of *{card.keyword.upper()} are not separated by commas")
    return values.reshape(-1, width)
