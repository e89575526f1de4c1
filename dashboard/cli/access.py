"""`daybreak user` and `daybreak token`."""

import sys
from typing import Annotated, Literal

import typer

from dashboard.cli.options import JsonOption, SiteOption, StoreOption
from dashboard.cli.output import say, show, show_json, show_table
from dashboard.cli.workspace import Workspace, login_name

Name = Annotated[str, typer.Argument(metavar="NAME")]
RoleOption = Annotated[
    Literal["viewer", "operator"], typer.Option(help="A viewer reads and drills; an operator also changes things.")
]

users = typer.Typer(help="Add, list and remove the people who may sign in.", no_args_is_help=True)
tokens = typer.Typer(help="Add, list and remove tokens for the REST API.", no_args_is_help=True)


@users.command("add")
def add_user(name: Name, role: RoleOption = "viewer", site: SiteOption = None, store: StoreOption = None) -> None:
    """Add a user, or replace their password and role.

    The password is asked for, or read as one line from standard input.
    """
    work = Workspace(site, store)
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    work.accounts.set_user(name, role, password)
    work.store.note(login_name(), "set user", name, role)
    say(f"{name} can now sign in as {role}. Accounts are in {work.accounts.folder}.")


@tokens.command("add")
def add_token(
    name: Name,
    role: RoleOption = "viewer",
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a token and print it, once."""
    work = Workspace(site, store)
    token = work.accounts.add_token(name, role)
    work.store.note(login_name(), "added token", name, role)
    if as_json:
        show_json({"name": name, "role": role, "token": token})
    else:
        show(token)
    say("Keep it now: it cannot be shown again. Send it as `Authorization: Bearer TOKEN`.")
    if not any(account.kind == "user" for account in work.accounts.all()):
        say("The dashboard now asks for a password too. Add a user with `daybreak user add NAME --role operator`.")


def _add_list_and_remove(group: typer.Typer, kind: Literal["user", "token"]) -> None:
    @group.command("list", help=f"List the {kind}s and their roles.")
    def list_accounts(site: SiteOption = None, store: StoreOption = None, as_json: JsonOption = False) -> None:
        accounts = [account for account in Workspace(site, store).accounts.all() if account.kind == kind]
        if as_json:
            show_json([account.model_dump(include={"name", "role", "created"}) for account in accounts])
        elif accounts:
            rows = [(a.name, a.role, a.created.date() if a.created else "by the environment") for a in accounts]
            show_table(rows, ("Name", "Role", "Added"))
        else:
            say(f"There are no {kind}s.")

    @group.command("remove", help=f"Remove a {kind}. A running server refuses them from the next request.")
    def remove_account(name: Name, site: SiteOption = None, store: StoreOption = None) -> None:
        work = Workspace(site, store)
        work.accounts.remove(kind, name)
        work.store.note(login_name(), f"removed {kind}", name)
        say(f"Removed the {kind} {name}.")


_add_list_and_remove(users, "user")
_add_list_and_remove(tokens, "token")
