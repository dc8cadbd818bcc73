"""Reading GraphML into a networkx graph."""

from __future__ import annotations

import codecs
import io
import re
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from gsmp.errors import ModelError, unknown
from gsmp.models.tomltext import decoded

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_DOMAINS = {"graph": "{*}graph", "node": "{*}graph/{*}node", "edge": "{*}graph/{*}edge"}


def read_graphml(data: bytes) -> Any:
    import networkx

    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # editors leave the old declaration
        data = re.sub(r"^<\?xml[^>]*>", "", decoded(data)).encode()
    _check_xml(data)
    try:
        graph = networkx.read_graphml(io.BytesIO(_defaults_written_out(data)))
    except (networkx.NetworkXError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        # networkx converts each value by its declared type, and lets whatever that raises through.
        raise ModelError(f"not valid GraphML: {str(error)[:200]}") from None
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True), (graph.graph,)):
        for name in [name for name, value in attributes.items() if value in ("", {})]:
            del attributes[name]  # an empty value is no value
    return graph


def with_defaults(graph: Any) -> Any:
    """`graph`, or a copy with the defaults that `networkx.read_graphml` keeps beside its nodes and edges."""
    own = getattr(graph, "graph", {})
    if not (own.get("node_default") or own.get("edge_default")):
        return graph
    graph = graph.copy()
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for name, value in own.get(f"{kind}_default", {}).items():
            if value != "None":  # which is how networkx reads an empty default
                for *_, attributes in items:
                    attributes.setdefault(name, value)
    return graph


def _defaults_written_out(data: bytes) -> bytes:
    """Each key's <default> as <data> wherever it applies. networkx drops some, and misreads empty ones."""
    root = ElementTree.fromstring(data)
    keys = [key for key in root.iterfind("{*}key") if key.find("{*}default") is not None]
    # Of several values for one name the last counts, so the most general goes in front.
    for key in sorted(keys, key=lambda key: key.get("for", "all") == "all"):
        default = key.findall("{*}default")[0]
        key.remove(default)
        value = ElementTree.Element(key.tag.removesuffix("key") + "data", key=key.get("id", ""))
        value.text = (default.text or "").strip()
        for kind, path in _DOMAINS.items():
            if value.text and key.get("for", "all") in (kind, "all"):
                for element in root.iterfind(path):
                    element.insert(0, value)
    return ElementTree.tostring(root) if keys else data


def _check_xml(data: bytes) -> None:
    """networkx would silently merge repeated ids, invent missing nodes, and skip all graphs but the first."""
    parser = expat.ParserCreate(namespace_separator=" ")
    lines: dict[tuple[str, ...], int] = {}
    ends: dict[str, int] = {}

    def refuse(*_: Any) -> None:
        raise ModelError("a DOCTYPE is not allowed in GraphML, as its entities could expand without end")

    def note(tag: str, attributes: dict[str, str]) -> None:
        space, _, kind = tag.rpartition(" ")
        if space not in ("", _NAMESPACE) or kind not in ("graph", "node", "edge"):
            return
        line, name = parser.CurrentLineNumber, attributes.get("id", "")
        pair = [attributes.get(end, "") for end in ("source", "target")] if kind == "edge" else []
        for end in pair:
            ends.setdefault(end, line)
        if kind == "graph":
            if ("graph",) in lines:
                raise ModelError(f"line {line}: there is a second graph; keep one, with no groups inside it")
            lines["graph",] = line
        elif kind == "node" or name:
            if (first := lines.get(key := (kind, name, *pair))) is not None:
                raise ModelError(f"lines {first} and {line}: the {kind} {name!r} is declared twice")
            lines[key] = line

    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, note
    try:
        parser.Parse(data, True)
    except ModelError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # the last two for an unknown encoding
        raise ModelError(f"not valid XML: {error}") from None
    for end, line in ends.items():
        if ("node", end) not in lines:
            raise ModelError(
                f"line {line}: {unknown('node', end, (key[1] for key in lines if key[0] == 'node'))}"
            )
