"""Experiments on Databricks, which are named by an absolute path in the workspace."""

from urllib.parse import urlsplit


def workspace_name(uri: str, name: str) -> str:
    """Return the experiment's name in the store at `uri`. On Databricks a plain name goes in the user's own folder."""
    address = urlsplit(uri)
    if (address.scheme or uri) != "databricks" or name.startswith("/"):
        return name
    from databricks.sdk import WorkspaceClient

    workspace = WorkspaceClient(profile=address.netloc or None)
    return f"/Users/{workspace.current_user.me().user_name}/{name}"
