"""Beside Flower and DISROPT: `python -m benchmarks.speed.peers SCRIPTS_FOLDER THEIR_PYTHON CCPP_CSV`.

The folder holds `flower_lasso.py` and `disropt_lasso.py`. Each takes the file and a number of agents, and
ends with a line of JSON that has `wall_seconds` and `solve_seconds`. Flower's also has `client_rss_mib`.
"""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks import markdown
from benchmarks.speed.sites import measure, run, scratch

AGENTS = 8
REPEATS = 5


def run_peer(python: str, script: Path, csv: Path) -> dict[str, float]:
    """Run another framework's script, and return the figures on its last line."""
    done = subprocess.run([python, script, csv, str(AGENTS)], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def run_ours(csv: Path) -> dict[str, float]:
    """Run dn-admm, and return its times under the keys that the other scripts use."""
    options = f"--target PE --l1 0.1 --standardize --agents {AGENTS} --topology ring"
    model, seconds = run(csv, *options.split())
    return {"wall_seconds": seconds, "solve_seconds": model["solve_seconds"]}


def agent_memory(csv: Path) -> float:
    """Deal the rows out to separate agents, and return the peak memory of the largest in MiB."""
    header, *rows = csv.read_text().splitlines()
    names = [f"site-{at}" for at in range(AGENTS)]
    with scratch() as folder:
        for at, name in enumerate(names):
            (folder / f"{name}.csv").write_text("\n".join([header, *rows[at::AGENTS]]))
        return measure(folder, names, target="PE", l1=0.1, standardize=True, topology="ring").peak_mib


def main(scripts: Path, python: str, csv: Path) -> None:
    ours, flower, disropt = [], [], []
    for _ in range(REPEATS):
        ours.append(run_ours(csv))
        flower.append(run_peer(python, scripts / "flower_lasso.py", csv))
        disropt.append(run_peer(python, scripts / "disropt_lasso.py", csv))
    rows = []
    for label, key in (("Launch to exit", "wall_seconds"), ("Solve", "solve_seconds")):
        our_seconds = median(figures[key] for figures in ours)
        row = [label, f"{our_seconds:.2f} s"]
        for peer in (flower, disropt):
            seconds = median(figures[key] for figures in peer)
            row.append(f"{seconds:.2f} s ({seconds / our_seconds:.1f}×)")
        rows.append(row)
    flower_mib = median(figures["client_rss_mib"] for figures in flower)
    rows.append(["One agent's peak memory", f"{agent_memory(csv):.0f} MiB", f"{flower_mib:.0f} MiB", ""])
    print(markdown.table(["", "dn-admm", "Flower", "DISROPT"], rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]).resolve())
