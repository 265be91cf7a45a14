"""`make fuzz`: runs atheris on each parser. ARGS="SECONDS [PARSER ...]"; ten minutes each by default."""

import subprocess
import sys
from pathlib import Path

PARSERS = ("update", "settings", "words", "lines", "snmp", "bmp", "capture", "packet", "pasted")


def fuzz(name, seconds):
    import logging

    import atheris

    with atheris.instrument_imports(include=["agent", "collector", "schema"]):
        from tests import parsers
    logging.disable(logging.WARNING)
    target, corpus = getattr(parsers, name), Path(".fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(parsers.SEEDS[target]):
        (corpus / f"seed{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={corpus}-", "-timeout=10", "-verbosity=0"]
    atheris.Setup([sys.argv[0], *options, "-print_final_stats=1", str(corpus)], target)
    atheris.Fuzz()


if __name__ == "__main__":
    seconds, *names = sys.argv[1:] or ["600"]
    if len(names) == 1:
        fuzz(names[0], seconds)
    else:  # libFuzzer ends its process, so each parser gets its own
        runs = [
            subprocess.run([sys.executable, "-m", "tests.fuzz", seconds, one]) for one in names or PARSERS
        ]
        sys.exit(any(run.returncode for run in runs))
