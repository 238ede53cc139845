"""An item's verdict, and the evidence for it in words, from the entries that its chapter made."""

import numpy as np

from ..ledger import Entry

VERDICTS = ("reproduced", "consistent with sampling", "explained", "unexplained", "no data")
REPRODUCED, SAMPLING, EXPLAINED, UNEXPLAINED, NO_DATA = VERDICTS


def judge(stated: Entry, variants: list[Entry], unavailable: str) -> tuple[str, str]:
    """`stated` follows the source's text. `unavailable` says why its data cannot be had."""
    if unavailable:
        return NO_DATA, f"{sentence(unavailable)} The stand-in is @{stated.see}."
    if stated.agrees:
        verdict = SAMPLING if stated.samples else REPRODUCED
        return verdict, " ".join([sentence(_evidence(stated)), sentence(stated.reason)]).strip()
    found = [entry for entry in variants if entry.agrees]
    parts = [f"*As stated:* {_evidence(stated)}", stated.reason]
    for entry in found or variants:
        lead = "Variant" if found else "Not enough"
        parts += [f"*{lead}:* `{entry.code}`", entry.variant, _evidence(entry), entry.reason]
    if not any([variants, stated.reason]):
        raise ValueError(f"{stated.source}, {stated.item} is unexplained: say what was ruled out")
    return EXPLAINED if found else UNEXPLAINED, " ".join(map(sentence, filter(None, parts)))


def sentence(text: str) -> str:
    text = " ".join(text.split())
    return text[:1].upper() + text[1:] + ("." if text and text[-1] not in ".?" else "")


def _evidence(entry: Entry) -> str:
    report = _on_samples if entry.samples else _on_values if entry.cells else _on_statements
    return report(entry) + (f" (@{entry.see})" if entry.see else "")


def _on_samples(entry: Entry) -> str:
    text = f"{entry.matched} of {entry.total} values lie within the range that the rule allows "
    text += f"over {entry.samples} samples, $p = {entry.p_value:.3f}$"
    return text + (f"; {entry.basis}" if entry.basis else "")


def _on_values(entry: Entry) -> str:
    computed = [cell for cell in entry.cells if np.isfinite(cell.ours)]
    text = f"{entry.matched} of {entry.total} values agree to the rounding of the print"
    if any(cell.tolerance for cell in computed):
        text += f" plus {entry.basis}"
    if len(computed) < entry.total:
        text += f"; not computed: {entry.total - len(computed)}"
    return f"{text}; largest gap {_figure(entry.largest_gap)}" if computed else text


def _on_statements(entry: Entry) -> str:
    parts = []
    for verdict, lead in ((True, "Of its description, this holds"), (False, "This does not")):
        texts = [text.rstrip(".") for text, holds in entry.statements.items() if holds == verdict]
        parts += [f"{lead}: {'; '.join(texts)}"] if texts else []
    return ". ".join(parts)


def _figure(value: float) -> str:
    """Two significant digits, without an exponent; what is left of exact arithmetic is zero."""
    return f"{float(f'{value:.2g}'):,.8f}".rstrip("0").rstrip(".")
