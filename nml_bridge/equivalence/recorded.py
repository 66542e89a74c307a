"""What two models record under the same name, which must be the same variable in both."""

from __future__ import annotations

from nml_bridge.model.flat import FlatModel


def shared_columns(a: FlatModel, b: FlatModel) -> list[tuple[str, str]]:
    """Pair the variables that columns of one id record, in output files of one name."""
    theirs = {(file.file_name, c.id): c.name for file in b.outputs for c in file.columns}
    return [
        (column.name, theirs[file.file_name, column.id])
        for file in a.outputs
        if len({column.id for column in file.columns}) == len(file.columns)
        for column in file.columns
        if (file.file_name, column.id) in theirs
    ]
