from tests.services.conftest import cluster  # noqa: F401
