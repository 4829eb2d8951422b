"""The run folder: its files, the ledger of jobs, their bits, their usage, and migration."""

from ..conditions import Origin
from .run_folder import Manifest, RunFolder, check_unused, new_run_id

__all__ = ["Manifest", "Origin", "RunFolder", "check_unused", "new_run_id"]
