"""Bringing a folder up to this release's format, before a run goes on in it."""

from .ledger import OwnSession, all_attempts, read_sessions, save_session
from .run_folder import FORMAT_VERSION, Manifest, RunFolder


def migrate(folder: RunFolder, manifest: Manifest) -> None:
    """Safe to repeat after a crash. A format 1 ledger is converted whenever it is read."""
    if manifest.format_version == FORMAT_VERSION:
        return
    profile = manifest.profile or {}
    if manifest.format_version == 1 and profile.get("session"):  # any other session was the user's own
        known = {session.id for session in read_sessions(folder)}
        for name in sorted({attempt.session or "" for attempt in all_attempts(folder)} - known - {""}):
            save_session(folder, OwnSession(id=name, limit=int(profile["max_qpu_seconds"])))
    manifest.format_version = FORMAT_VERSION
    folder.write_manifest(manifest)
