"""An answer as a tree of sentences, which a terminal, Graphviz or a page can draw."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from agent.diagnosis.findings import Finding
from schema.network.network import Network
from schema.rib.route import Route, precedence

T = TypeVar("T")


@dataclass
class Node:
    """A sentence, and those under it."""

    label: str
    children: list[Node] = field(default_factory=list)
    state: str = ""  # such as a finding's severity, for what deserves to stand out
    head: str = ""  # goes before the label, which wraps clear of it

    def add(self, label: str, state: str = "", head: str = "") -> Node:
        self.children.append(Node(label, state=state, head=head))
        return self.children[-1]


class Drawing(NamedTuple, Generic[T]):
    """One answer, for programs and for people."""

    answer: T
    outline: Node


def add_findings(node: Node, findings: list[Finding]) -> None:
    for finding in findings:
        node.add(f"{finding.severity.text} {finding.check}", finding.severity.text).add(finding.message)


def add_pmsi(network: Network, parent: Node, label: str, route: Route) -> Node:
    """A PMSI with its tunnel and its leaves. Returns the tunnel's node."""
    tunnel = parent.add(label).add(f"tunnel {route.tunnel_text}" if route.valid else route.tunnel_text)
    for leaf in sorted(network.leaves(route), key=precedence):
        tunnel.add(f"leaf {network.identities.label(leaf.pe)}")
    return tunnel
