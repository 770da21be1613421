"""The paper's studies, drawn again, and our figures beside the published ones. docs/paper.md shows the tables.

python -m benchmarks.paper [STUDY ...] [--out DIR] [--runs N]
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import paper_flights, paper_reference, paper_studies

STUDIES: dict[str, Callable[..., str]] = {
    "reference": paper_reference.reference,
    "volume": paper_studies.volume,
    "laps": paper_studies.laps,
    "orientation": paper_studies.orientation,
    "wind": paper_studies.wind,
    "buoys": paper_studies.buoys,
    "controllers": paper_flights.controllers,
}


def run(name: str, out: Path, runs: int) -> str:
    began = time.perf_counter()
    tables = STUDIES[name](out, runs) if name == "controllers" else STUDIES[name](out)
    (out / f"{name}.md").write_text(f"{tables}\n", encoding="utf-8")
    return f"## {name} ({time.perf_counter() - began:.0f} s)\n\n{tables}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="where figures and tables go")
    parser.add_argument("--runs", type=int, default=10, help="flights for each cell of the controllers' table")
    options = parser.parse_args()
    if unknown := [name for name in options.studies if name not in STUDIES]:
        parser.error(f"no study is called {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    options.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        for text in pool.map(partial(run, out=options.out, runs=options.runs), options.studies or STUDIES):
            print(text, flush=True)
    print(f"Figures and tables are in {options.out}")


if __name__ == "__main__":
    main()
