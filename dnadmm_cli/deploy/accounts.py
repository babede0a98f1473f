"""Who a container runs as, so that it can read its files on the host without being root."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from dnadmm.base.errors import InputError
from dnadmm_cli.deploy.services import IMAGE_USER


@dataclass(frozen=True)
class Account:
    user: int = IMAGE_USER
    group: int = IMAGE_USER
    extra_group: int | None = None

    @classmethod
    def own(cls) -> "Account":
        """Whoever deploys, and so gets the outputs. The image's user stands in for root."""
        return cls(os.geteuid(), os.getegid()) if os.name == "posix" and os.geteuid() else cls()

    @classmethod
    def reading(cls, file: Path) -> "Account":
        """No permission of the file is changed. Those of its folders do not matter to a bind mount."""
        own, status = cls.own(), file.stat()
        if not os.access(file, os.R_OK):
            raise InputError(f"this user cannot read {file}: deploy as a user who can")
        if status.st_mode & stat.S_IROTH or status.st_uid == own.user:
            return own
        if status.st_mode & stat.S_IRGRP and status.st_gid:
            return cls(own.user, own.group, status.st_gid)
        if not _is_root():  # an access control list lets this user in
            return own
        if status.st_uid:
            return cls(status.st_uid, status.st_gid or IMAGE_USER)
        raise InputError(
            f"only root can read {file}, and no agent runs as root: "
            f"give it to the image's user, with `chown {IMAGE_USER}`"
        )

    def take(self, folder: Path) -> None:
        """Make the folder and the files in it this account's. Only root's deployments need that."""
        if _is_root():
            for path in (folder, *folder.iterdir()):
                os.chown(path, self.user, self.group, follow_symlinks=False)


def _is_root() -> bool:
    return os.name == "posix" and os.geteuid() == 0
