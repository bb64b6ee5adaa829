"""Run every benchmark, one after another. A failing one does not stop the rest."""

import os
import platform
import subprocess
import sys

from benchmarks.harness import ROOT
from electmodels.models import MODELS

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
failed = []
for name in [*MODELS, "samplers", "batch"]:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT).returncode:
        failed.append(name)
if failed:
    raise SystemExit(f"These benchmarks failed: {', '.join(failed)}")
