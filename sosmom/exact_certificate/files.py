"""The certificate file, which holds an exact proof."""

from __future__ import annotations

import json
from fractions import Fraction
from typing import Any

from sosmom.algebra.printing import format_number, format_terms
from sosmom.algebra.terms import Terms
from sosmom.claims.document import Combination, Document, Squares
from sosmom.errors import CertificateError, ParseError
from sosmom.formats.expression import MAX_WORK, Parser

FORMAT, VERSION = "sosmom-certificate", 1
MAX_BYTES = 128_000_000
MAX_ROOM = 8_000_000  # small terms that brackets and powers expand to: about a gigabyte
SENSES = ("minimize", "maximize", "infeasible")


def _number(value: Any) -> str:
    """An integer or p/q, which every reader takes as exact."""
    top = format_number(value.numerator)
    return top if value.denominator == 1 else f"{top}/{format_number(value.denominator)}"


def dumps(document: Document) -> str:
    def text(terms: Terms) -> str:
        return format_terms(terms, document.variables.__getitem__, number=_number)

    def combination(proof: Combination) -> dict[str, Any]:
        sos = [
            {
                "factors": list(factors),
                "squares": [{"weight": _number(w), "root": text(root)} for w, root in squares],
            }
            for factors, squares in proof.sos
        ]
        ideal = [{"equality": j, "multiplier": text(q)} for j, q in proof.ideal]
        return {"sos": sos, "ideal": ideal}

    data = {
        "format": FORMAT,
        "version": VERSION,
        "variables": list(document.variables),
        "sense": document.sense,
        "objective": text(document.objective),
        "nonnegative": [text(g) for g in document.nonnegative],
        "zero": [text(h) for h in document.zero],
        "lemmas": [{"claim": text(claim), **combination(p)} for claim, p in document.lemmas],
        "bound": _number(document.bound),
        "multiplier_power": document.power,
        **combination(document.proof),
    }
    return json.dumps(data, indent=1, ensure_ascii=False) + "\n"


def _typed(value: Any, kind: type, where: str) -> Any:
    if type(value) is not kind:
        names = {str: "a string", int: "an integer", list: "a list", dict: "an object"}
        raise CertificateError(f"{where} is missing, or is not {names[kind]}.")
    return value


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        raise CertificateError("An object has one key twice, so readers could disagree on it.")
    return data


class _Reader:
    def __init__(self, variables: tuple[str, ...], characters: int) -> None:
        room = min(MAX_WORK + characters, MAX_ROOM)
        self._parser = Parser({name: i for i, name in enumerate(variables)}, room=room)

    def polynomial(self, text: Any, where: str) -> Terms:
        try:
            return self._parser.polynomial(_typed(text, str, where))
        except ParseError as error:
            raise CertificateError(f"{where}, column {error.column}: {error.message}") from None

    def number(self, text: Any, where: str) -> Fraction:
        terms = self.polynomial(text, where)
        if any(terms):
            raise CertificateError(f"{where} is not a number.")
        return Fraction(terms.get((), 0))

    @staticmethod
    def items(data: dict[str, Any], key: str, kind: type, where: str = "") -> list[tuple[Any, str]]:
        """The members of a list, each with its place in the file."""
        members = _typed(data.get(key), list, where + key)
        places = [f"{where}{key}[{k}]" for k in range(len(members))]
        return [(_typed(m, kind, at), at) for m, at in zip(members, places, strict=True)]

    def combination(self, data: dict[str, Any], where: str = "") -> Combination:
        proof = Combination()
        for term, at in self.items(data, "sos", dict, where):
            factors = tuple(i for i, _ in self.items(term, "factors", int, f"{at}."))
            squares = [
                (
                    self.number(s.get("weight"), f"{p}.weight"),
                    self.polynomial(s.get("root"), f"{p}.root"),
                )
                for s, p in self.items(term, "squares", dict, f"{at}.")
            ]
            proof.sos.append(Squares(factors, squares))
        for term, at in self.items(data, "ideal", dict, where):
            multiplier = self.polynomial(term.get("multiplier"), f"{at}.multiplier")
            proof.ideal.append((_typed(term.get("equality"), int, f"{at}.equality"), multiplier))
        return proof


def loads(text: str) -> Document:
    """Read a certificate file. This checks its form; `verify` checks the proof."""
    try:
        data = json.loads(text, object_pairs_hook=_distinct_keys)
    except CertificateError:
        raise
    except (ValueError, RecursionError) as error:
        raise CertificateError(f"The file is truncated, or is not JSON: {error}.") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise CertificateError(f'This is not a certificate: "format" must be "{FORMAT}".')
    if _typed(data.get("version"), int, "version") != VERSION:
        raise CertificateError(
            f"The file has version {data['version']}, and this sosmom reads version {VERSION}."
        )
    variables = tuple(name for name, _ in _Reader.items(data, "variables", str))
    if len(set(variables)) < len(variables) or not all(map(str.isidentifier, variables)):
        raise CertificateError("variables must be distinct names.")
    if (sense := data.get("sense")) not in SENSES:
        raise CertificateError(f"sense must be one of {', '.join(SENSES)}.")
    if sense == "infeasible":
        data = {"objective": "0", "bound": "0"} | {k: v for k, v in data.items() if v is not None}
    reader = _Reader(variables, len(text))
    return Document(
        variables,
        sense,
        reader.polynomial(data.get("objective"), "objective"),
        [reader.polynomial(*item) for item in reader.items(data, "nonnegative", str)],
        [reader.polynomial(*item) for item in reader.items(data, "zero", str)],
        [
            (
                reader.polynomial(lemma.get("claim"), f"{at}.claim"),
                reader.combination(lemma, f"{at}."),
            )
            for lemma, at in reader.items(data, "lemmas", dict)
        ],
        reader.number(data.get("bound"), "bound"),
        _typed(data.get("multiplier_power", 0), int, "multiplier_power"),
        reader.combination(data),
    )
