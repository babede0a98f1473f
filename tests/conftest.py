import os

import pytest

# Before numpy and gRPC load: tests run side by side, and on matrices too small for threads to pay.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

pytest.register_assert_rewrite("tests.release.public")


def pytest_addoption(parser):
    parser.addoption("--schedules", type=int, default=200, help="how many fault schedules to simulate")
    parser.addoption("--schedule", type=int, help="replay the fault schedule with this seed, and print it")
