"""Whatever has to precede a sum is on the disk when the call that stores it returns."""

from contextlib import ExitStack

import pytest

from agent_service import chain
from agent_service.checkpoints import Checkpoints
from agent_service.identity import load_identity
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.standing.approvals import Approvals
from agent_service.standing.site_file import load_site
from coordinator.board import Board
from coordinator.store import Store
from dnadmm.analyses import result_folder
from dnadmm.base.files import prepare_folder
from dnadmm.net.consortium.submission import sign
from dnadmm.net.wire.standing import Step
from dnadmm.protocol.memory import Memory
from dnadmm.study import Study
from harness.standing import TABLE
from tests.disks import FragileDisk
from tests.standing.consortium import PLAIN, SITES, consortium

STUDY = Study.parse(PLAIN | {"agents": SITES, "masked": True})


@pytest.fixture
def disk(tmp_path):
    return FragileDisk(tmp_path)


@pytest.fixture
def state(disk):
    with disk.running() as root:
        prepare_folder(root / "state")
        yield root / "state"


@pytest.fixture
def cut(disk, state):
    """Cuts the power, and gives what is left of the state folder."""
    with ExitStack() as mounts:
        yield lambda: mounts.enter_context(disk.after_power_cut()) / "state"


def test_the_cut_loses_what_was_not_synced(state, cut):
    (state / "casual").write_text("lost")
    assert list(cut().iterdir()) == []


def test_a_study_that_has_begun_is_in_the_store_the_totals_and_the_audit_log(tmp_path, state, cut):
    standing, signed = consortium(tmp_path), sign("ana", TABLE, STUDY, None)
    approvals = Approvals(load_site(standing.terms("north", state=str(state))))
    approvals.receive(signed)
    assert approvals.begin(signed.id, approvals.prepare(approvals.get_unfinished(signed.id)))

    left = cut()
    after = Approvals(load_site(standing.terms("north", state=str(left))))
    assert after.get_unfinished(signed.id).step is Step.RUNNING
    assert [line.entry["event"] for line in chain.read(left / "audit.jsonl")] == ["submitted"]
    smallest = sorted(float(line.split(",")[0]) for line in (tmp_path / "north.csv").read_text().split()[1:])
    near = sign("ana", TABLE, Study.parse(STUDY.model_dump() | {"where": f"x0 > {smallest[0]}"}), None)
    after.receive(near)
    assert [risk.earlier_study for risk in after.prepare(after.get_unfinished(near.id)).risks] == [signed.id]


def test_the_checkpoint_that_binds_a_masked_run_to_its_rows_is_kept(state, cut):
    Checkpoints(state, STUDY).save(Memory(round=7), binding=True)
    assert Checkpoints(cut(), STUDY).load().round == 7


def test_the_secret_by_which_a_site_knows_its_rows_is_kept(state, cut):
    def secret_in(folder):
        return load_identity(AgentSettings("north", ANY_LOOPBACK_PORT, state=folder)).secret

    secret = secret_in(state)
    assert secret_in(cut()) == secret


def test_the_coordinators_board_is_kept(state, cut):
    board, store = Board.for_new_run(STUDY, None), Store(state)
    store.save(board.run, board.model_dump_json())
    assert Store(cut()).latest() == board


def test_a_result_and_the_one_before_it_are_kept(state, cut):
    for content in (b"first", b"second"):
        result_folder.save(state, "regression", ["model.json"], content, {})
    left = cut()
    assert (left / "model.json").read_bytes() == b"second"
    assert [path.read_bytes() for path in left.glob("earlier/*/model.json")] == [b"first"]
