"""Commands that create, check and repair a repository."""

from dataclasses import asdict

import click

from aiohg_storage import Repository

from .common import NOTHING, Session, command, count


@command
@click.argument("path", default=".")
def init(session: Session, path: str) -> None:
    """Create an empty repository."""
    session.result({"path": Repository.init(path).path})


@command
def verify(session: Session) -> int:
    """Check every hash and reference. Exits with 1 if anything is damaged."""
    report = session.repository().verify()
    session.result({"ok": report.ok, **asdict(report)})
    for warning in report.warnings:
        session.warn(f"warning: {warning}")
    for error in report.errors:
        session.warn(error)
    session.say(
        f"checked {count(report.changesets, 'changeset')} with "
        f"{count(report.file_revisions, 'change')} to {count(report.files, 'file')}: "
        f"{count(len(report.errors), 'error')}"
    )
    return 0 if report.ok else NOTHING


@command
def recover(session: Session) -> int:
    """Undo a transaction that a crash left unfinished. Exits with 1 if there is none."""
    recovered = session.repository().recover()
    session.say("undid an unfinished transaction" if recovered else "there is nothing to recover")
    session.result({"recovered": recovered})
    return 0 if recovered else NOTHING


@command
@click.option("-f", "--force", is_flag=True, help="Undo a commit even if it is not checked out.")
def rollback(session: Session, force: bool) -> int:
    """Undo the last transaction. Exits with 1 if there is none to undo."""
    undone = session.repository().rollback(force=force)
    if undone is None:
        session.say("there is no transaction to undo")
        session.result(None)
        return NOTHING
    removed = count(len(undone.changesets), "changeset")
    session.say(f"undid {undone.description}, removing {removed}")
    session.result({"description": undone.description, "changesets": undone.changesets})
    return 0
