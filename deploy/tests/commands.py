"""Running a program to its end."""

import subprocess
from collections.abc import Mapping
from pathlib import Path

from cluster import PATIENCE_S

DEPLOY = Path(__file__).resolve().parent.parent


def output_of(*command: str | Path, environment: Mapping[str, str] | None = None) -> str:
    """What a command prints, which is expected to work."""
    return checked(subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE_S))


def checked(result: subprocess.CompletedProcess[str]) -> str:
    if result.returncode != 0:
        raise RuntimeError(f"{result.args} ended with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result.stdout
