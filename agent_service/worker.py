"""The thread for an agent's rounds, which is defined in `threads`."""

from agent_service.threads import RoundThread as Worker

__all__ = ["Worker"]
