"""Choose who a container runs as, so that it can read its files on the host without being root."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from dnadmm.base.errors import InputError
from dnadmm_cli.deploy.services import IMAGE_USER

_ROOT = 0  # the id of both the user and the group


@dataclass(frozen=True)
class Account:
    """An account is the numeric user and groups that a container runs as. The default is the image's user."""

    user: int = IMAGE_USER
    group: int = IMAGE_USER
    extra_group: int | None = None

    @classmethod
    def own(cls) -> "Account":
        """Return the account that deploys, and so gets the outputs. The image's user stands in for root."""
        if os.name != "posix" or _is_root():
            return cls()
        return cls(os.geteuid(), os.getegid())

    @classmethod
    def reading(cls, file: Path) -> "Account":
        """Return an account that can read `file`, and is as close as possible to the one that deploys.

        No permission of the file is changed. Those of its folders do not matter to a bind mount.
        """
        own = cls.own()
        status = file.stat()
        if not os.access(file, os.R_OK):
            raise InputError(f"this user cannot read {file}: deploy as a user who can")
        if status.st_mode & stat.S_IROTH or status.st_uid == own.user:
            return own
        if status.st_mode & stat.S_IRGRP and status.st_gid != _ROOT:
            return cls(own.user, own.group, extra_group=status.st_gid)
        if not _is_root():  # an access control list lets this user in
            return own
        if status.st_uid != _ROOT:
            return cls(status.st_uid, IMAGE_USER if status.st_gid == _ROOT else status.st_gid)
        raise InputError(
            f"only root can read {file}, and no agent runs as root: "
            f"give it to the image's user, with `chown {IMAGE_USER}`"
        )

    def take_ownership(self, folder: Path) -> None:
        """Make the folder and the files in it this account's. Only root's deployments need that."""
        if _is_root():
            for path in (folder, *folder.iterdir()):
                os.chown(path, self.user, self.group, follow_symlinks=False)


def _is_root() -> bool:
    return os.name == "posix" and os.geteuid() == _ROOT
