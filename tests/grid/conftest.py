from tests.process.conftest import wire

__all__ = ["wire"]
