"""This package is a site's agent. Only `serve` is supported: the modules are internal and may change."""

from typing import TYPE_CHECKING

__all__ = ["serve"]

if TYPE_CHECKING:
    from agent_service.objective import serve
else:
    # `serve` is imported on demand: every agent imports this package, but few serve a loss of their own.
    def __getattr__(name: str) -> object:
        if name != "serve":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from agent_service.objective import serve

        return serve

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
