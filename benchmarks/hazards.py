"""Writes docs/hazards.md from the hazard table.

Run from the checkout: python -m benchmarks.hazards
"""

from pathlib import Path

from hil.procedure.hazards import FAILURE_MODES, FAULTS, INPUTS, Fault, Input

PAGE = Path(__file__).parent.parent / "docs" / "hazards.md"

_OPENING = """\
# Hazards

Every input that the daemon relies on can be lost, frozen, biased or jumping. This page gives, for each, how that is
detected and what the daemon does. [The controller](controller.md#sensors) explains the method, and
[the limits](limits.md#failures-that-it-cannot-cover) name what cannot be saved. None of it has met a real sensor.

The page is made from [`hazards.toml`](../hil/procedure/hazards.toml) by `python -m benchmarks.hazards`. The tests and
`make soak` draw their faults from that file too, and a test fails if the daemon reads something that has no row there.

## Inputs
"""
_FAULTS_OPENING = """
## Faults

`hil` and `simulate` take these as `--fault NAME@SECONDS`. One that alters or withholds a report deceives the daemon
alone. One that breaks a sensor deceives the autopilot too. A *hazardous* fault can lose the aircraft. With a *major*
one the reserve cannot be kept if only the way home was left. Those marked `hil` need the real daemon.

| fault | what the bench does | what must happen | severity | may cost |
| --- | --- | --- | --- | --- |
"""
_OUTCOMES = {
    "collects": "It collects everything.",
    "returns": "It turns home.",
    "survives": "It gets home, with what it can.",
    "silences": "The autopilot gets home alone.",
}


def _section(each: Input) -> str:
    reads = ", ".join(name if " " in name else f"`{name}`" for name in each.reads)
    rows = "".join(
        f"| {mode} | {hazard.detection} | {hazard.response} | {', '.join(f'`{name}`' for name in hazard.faults)} |\n"
        for mode, hazard in ((mode, getattr(each, mode)) for mode in FAILURE_MODES)
    )
    return (
        f"\n### {each.name}\n\nReads {reads}.\n\n| | detection | response | faults |\n| --- | --- | --- | --- |\n{rows}"
    )


def _row(name: str, fault: Fault) -> str:
    outcome = _OUTCOMES[fault.outcome] + f" It says `{fault.says}`." * bool(fault.says)
    label = f"`{name}`" + " (`hil`)" * fault.real_daemon
    return f"| {label} | {fault.does}. | {outcome} | {fault.severity} | {', '.join(fault.may_cost)} |\n"


def page() -> str:
    faults = "".join(_row(name, fault) for name, fault in FAULTS.items())
    return _OPENING + "".join(map(_section, INPUTS)) + _FAULTS_OPENING + faults


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
