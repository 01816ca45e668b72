"""Small graph helpers that need no heavy import."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

_Item = TypeVar("_Item", bound=Hashable)


def connected_groups(links: Iterable[Iterable[_Item]]) -> list[list[_Item]]:
    """The items that the links join, directly or not, in order of first appearance."""
    parent: dict[_Item, _Item] = {}

    def root(item: _Item) -> _Item:
        while parent.setdefault(item, item) != item:
            parent[item] = item = parent[parent[item]]
        return item

    for link in links:
        roots = [root(item) for item in link]
        for other in roots[1:]:
            parent[other] = roots[0]
    groups: dict[_Item, list[_Item]] = {}
    for item in parent:
        groups.setdefault(root(item), []).append(item)
    return list(groups.values())
