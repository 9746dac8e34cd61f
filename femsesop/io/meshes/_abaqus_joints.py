"""The keywords by which Abaqus joins nodes and surfaces."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from femsesop.io.meshes._abaqus_cards import Card
from femsesop.io.meshes._bodies import Tie
from femsesop.io.meshes._draft import Draft

type Nodes = Callable[[str], np.ndarray]

# Connections that no merging of nodes expresses.
_LINKS = {
    "contactpair": "*Contact Pair",
    "contact": "*Contact",
    "coupling": "*Coupling",
    "kinematiccoupling": "*Kinematic Coupling",
    "distributingcoupling": "*Distributing Coupling",
    "shelltosolidcoupling": "*Shell to Solid Coupling",
    "rigidbody": "*Rigid Body",
    "embeddedelement": "*Embedded Element",
    "fastener": "*Fastener",
    "cyclicsymmetrymodel": "*Cyclic Symmetry Model",
}
LINKING_ELEMENTS = ("SPRING", "DASHPOT", "CONN", "GAP", "DGAP", "DCOUP", "JOI")
_GROUNDED_ELEMENTS = ("SPRING1", "DASHPOT1")
# The degrees of freedom whose equality makes two nodes one: the temperature, or all displacements.
_TEMPERATURE, _DISPLACEMENTS = "11", "123"


def add_joints(draft: Draft, cards: list[Card], surface: Nodes, nodes: Nodes) -> None:
    """Record the cards' ties and links; the callables look up a surface, and a node or set."""
    for card in cards:
        kind = card.parameters.get("type", "").upper()
        is_tied_contact = card.keyword == "contactpair" and "tied" in card.parameters
        if card.keyword == "tie" or is_tied_contact:
            name = _LINKS.get(card.keyword, f"*Tie {card.parameters.get('name', '')}".strip())
            draft.ties += [Tie(name, surface(row[0]), surface(row[1])) for row in card.rows()]
        elif card.keyword == "mpc":
            _add_mpc(draft, card, nodes)
        elif card.keyword in _LINKS:
            draft.links.append(_LINKS[card.keyword])
        elif card.keyword == "element" and kind.startswith(LINKING_ELEMENTS):
            draft.links += [] if kind in _GROUNDED_ELEMENTS else [f"{kind} elements"]
    _add_equations(draft, [card for card in cards if card.keyword == "equation"], nodes)


def _add_mpc(draft: Draft, card: Card, nodes: Nodes) -> None:
    pairs = []
    for kind, *words in card.rows():
        if kind.upper() in ("TIE", "PIN") and len(words) == 2:
            pairs.append((nodes(words[0]), nodes(words[1])))
        elif kind.isalpha() or " " in kind:
            draft.links.append(f"*MPC {kind.upper()}")
    _tie_pairs(draft, "*MPC", pairs)


def _add_equations(draft: Draft, cards: list[Card], nodes: Nodes) -> None:
    """Only u(A) - u(B) = 0 is a tie."""
    freedoms = defaultdict(set)
    for card in cards:
        words = [word for row in card.rows() for word in row]
        if "input" in card.parameters:
            draft.links.append("*Equation")
        start = 0
        while start < len(words):
            terms = words[start + 1 : start + 1 + 3 * int(words[start])]
            start += 1 + len(terms)
            if len(terms) == 6 and terms[1] == terms[4] and float(terms[2]) == -float(terms[5]):
                freedoms[terms[0].upper(), terms[3].upper()].add(terms[1])
            else:
                draft.links.append("*Equation")
    is_solid = bool(freedoms) and np.ptp(draft.points[:, 2]) > 0
    displacements = set(_DISPLACEMENTS[: 2 + int(is_solid)])
    pairs = []
    for (first, second), equal in freedoms.items():
        if _TEMPERATURE in equal or displacements <= equal:
            pairs.append((nodes(first), nodes(second)))
        else:
            draft.links.append("*Equation")
    _tie_pairs(draft, "*Equation", pairs)


def _tie_pairs(draft: Draft, name: str, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
    if pairs:
        first, second = map(np.concatenate, zip(*pairs, strict=True))
        draft.ties.append(Tie(name, first, second))
