"""Writes the stubs of the protos here into the folder given, which is the repository's root by default.

A stub would refuse any protobuf older than its generator, though it needs nothing new. That check is taken
out, so that dn-admm installs beside other packages, and `make test-oldest` tests the oldest protobuf instead.
"""

import re
import subprocess
import sys
from pathlib import Path

STUBS = "dnadmm/net/wire/stubs"
CHECK = re.compile(r"^(from .* import runtime_version .*|_runtime_version\.Validate[^)]*\))\n", re.MULTILINE)


def main(root: Path, out: Path) -> None:
    protos = sorted(str(file.relative_to(root)) for file in root.glob("proto/*.proto"))
    options = [f"-I{STUBS}=proto", f"--python_out={out}", f"--pyi_out={out}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options, *protos], cwd=root, check=True)
    for stub in (out / STUBS).glob("*_pb2.py"):
        stub.write_text(CHECK.sub("", stub.read_text("utf-8")), "utf-8", newline="\n")


if __name__ == "__main__":
    repository = Path(__file__).resolve().parents[1]
    main(repository, Path(sys.argv[1]).resolve() if sys.argv[1:] else repository)
