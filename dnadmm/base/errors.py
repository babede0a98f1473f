"""The error for everything that a user can put right."""

# Others are told the same whether a site has no rows or a few. Otherwise an analyst could use a filter to ask
# whether some row has given values.
TOO_FEW_ROWS = "it has no complete row that the study takes, or fewer complete rows than its own --min-rows"


class InputError(Exception):
    """The input or the usage is wrong. The message says what is wrong, where, and what to do next.

    The message may quote a path or a cell, so it is shown only where it was raised. Other sites and the
    coordinator are told `public`, which may repeat what the study says but nothing that the file says.
    """

    def __init__(self, message: str, public: str = "its input has an error, which is shown at that site"):
        super().__init__(message)
        self.public = public


class StorageError(InputError):
    """A disk, or the state on it, has failed. No study and no table is at fault, and `public` says so."""

    def __init__(self, message: str, public: str) -> None:
        super().__init__(message, public)


def public_error(reason: str) -> InputError:
    """Make an error that others are told word for word. The reason must hold nothing from a site's rows."""
    return InputError(reason, public=reason)
