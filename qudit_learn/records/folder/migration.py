"""Bringing a folder up to this release's format, before a run goes on in it."""

from .ledger import OwnSession, all_attempts, read_sessions, save_session
from .run_folder import FORMAT_VERSION, Manifest, RunFolder, new_run_id

_STAMPED = ("rounds/[0-9][0-9][0-9].npz", "jobs/[0-9][0-9][0-9].json", "jobs/*.npz")


def migrate(folder: RunFolder, manifest: Manifest) -> None:
    """Safe to repeat after a crash. A format 1 ledger is converted whenever it is read."""
    if manifest.format_version == FORMAT_VERSION:
        return
    folder.read_rounds(manifest)  # one that does not belong must not be adopted
    profile = manifest.profile or {}
    if manifest.format_version == 1 and profile.get("session"):  # any other session was the user's own
        known = {session.id for session in read_sessions(folder)}
        for name in sorted({attempt.session or "" for attempt in all_attempts(folder)} - known - {""}):
            save_session(folder, OwnSession(id=name, limit=int(profile["max_qpu_seconds"])))
    # Paid data is never rewritten, so the manifest vouches for it in place of a stamp.
    names = [path.relative_to(folder.path).as_posix() for each in _STAMPED for path in folder.path.glob(each)]
    manifest.adopted = {name: folder.digest(name) for name in sorted(names)}
    manifest.run_id, manifest.format_version = manifest.run_id or new_run_id(), FORMAT_VERSION
    folder.write_manifest(manifest)
