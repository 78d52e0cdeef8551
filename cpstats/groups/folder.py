"""Reads a folder of Parquet files as one table: whole, or a part at a time on a cluster's workers."""

import functools
import re
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd

from cpstats.data.tables import as_frame
from cpstats.groups.keys import stacked, text_times
from cpstats.groups.partitions import Partitions
from cpstats.io.archives import reading
from cpstats.io.cells import Spelling, times_in
from cpstats.io.dates import parse_times
from cpstats.io.sentinels import blank_markers, warn_of_sentinels

# A part holds about this many cells: 32 MB of numbers.
_CELLS_A_PART = 4_000_000
_APPLICABLE = ("na_values", "dayfirst", "date_format")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Where pandas and Dask keep an index that has no name.
_INDEXES = ("__index_level_0__", "__null_dask_index__")


class _Block(NamedTuple):
    """A row group of a file, with the values that the folders above the file give to all its rows."""

    path: str
    number: int
    rows: int
    constants: Mapping[str, Any]


def _arrow() -> Any:
    with reading("Parquet", "parquet"):
        import pyarrow.parquet

    # Until pandas has converted some periods, Arrow reads stored ones as plain counts.
    pyarrow.array(pd.array([], dtype="period[M]"))
    return pyarrow


def _files_in(root: Path) -> list[Path]:
    """Return the files with their numbers in order, part.2 before part.10, less the writers' own notes."""

    def below(folder: Path) -> Iterator[Path]:
        def order(path: Path) -> list[Any]:
            return [int(word) if i % 2 else word for i, word in enumerate(re.split(r"([0-9]+)", path.name))]

        for path in sorted(sorted(folder.iterdir()), key=order):
            if not path.name.startswith((".", "_")) or (path.is_dir() and "=" in path.name):
                yield from below(path) if path.is_dir() else [path]

    return list(below(root)) if root.is_dir() else [root]


def _hive_values(root: Path, files: Sequence[Path]) -> list[dict[str, Any]]:
    """Return what folders such as year=2020 say of each file. Names such as 007 stay text."""
    pairs = [
        [part.split("=", 1) for part in file.relative_to(root).parts[:-1] if "=" in part] for file in files
    ]
    found = [{unquote(name): unquote(text) for name, text in own if text != _NO_VALUE} for own in pairs]
    texts = {
        name for own in found for name, text in own.items() if not re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text)
    }
    return [{name: text if name in texts else int(text) for name, text in own.items()} for own in found]


def _read_part(blocks: Sequence[_Block], schema: bytes, start: int, spelling: Spelling) -> pd.DataFrame:
    pa = _arrow()
    fields, tables = pa.ipc.read_schema(pa.py_buffer(schema)), []
    for block in blocks:
        try:
            with pa.parquet.ParquetFile(block.path) as file:
                stored = [name for name in fields.names if name in file.schema_arrow.names]
                table = file.read_row_group(block.number, stored, use_threads=False)
            columns = [
                table[field.name]
                if field.name in stored
                else pa.repeat(value, block.rows)
                if (value := block.constants.get(field.name)) is not None
                else pa.nulls(block.rows, field.type)
                for field in fields
            ]
            tables.append(pa.table(columns, names=fields.names).cast(fields))
        except FileNotFoundError:
            raise ValueError(
                f"{block.path} is not there. It must stay in place, at the same path on every worker."
            ) from None
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{block.path} cannot be read: {error}") from None
    frame = as_frame(pa.concat_tables(tables) if tables else fields.empty_table())
    frame.index = pd.RangeIndex(start, start + len(frame))
    for name in _INDEXES:
        frame = frame.set_index(name).rename_axis(None) if name in frame else frame
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        holds = pd.api.types.infer_dtype(frame[name])
        if holds in ("string", "categorical") and spelling.na_values:
            frame[name] = frame[name].mask(frame[name].isin(spelling.na_values))
        elif holds == "decimal":
            frame[name] = frame[name].astype(float)
    return blank_markers(frame, spelling)


class ParquetFolder(Partitions):
    """The Parquet files in and below a folder, or one such file. Making one reads only their footers.

    `options` are those of `read_table`. A column that `is_used` refuses gives no warning.
    """

    def __init__(
        self, source: str, time: str | None, options: Mapping[str, Any], is_used: Callable[[str], bool]
    ) -> None:
        for name, value in options.items():
            if value is not None and name not in _APPLICABLE:
                raise ValueError(f"{name} does not apply to a folder of Parquet files. Leave it out.")
        markers = options["na_values"]
        markers = None if markers is None else frozenset(marker.strip() for marker in markers)
        self._spelling = Spelling(None, options["dayfirst"], options["date_format"], markers)
        if source == "-" or "://" in source:
            raise ValueError(
                f"A cluster reads Parquet files at a path that its workers share; got {source!r}."
            )
        root = Path(source).expanduser().resolve(strict=True)
        self._blocks, self._schema = self._read_footers(root)
        self.header = _read_part([], self._schema.serialize().to_pybytes(), 0, self._spelling)
        self._time, self._used = time, frozenset(filter(is_used, self.header.columns))
        for name in ("dayfirst", "date_format"):
            if options[name] is not None and not pd.api.types.is_string_dtype(self.header.get(time)):
                raise ValueError(f"In a folder of Parquet files, {name} applies only to a --time of text.")

    @staticmethod
    def _read_footers(root: Path) -> tuple[list[_Block], Any]:
        pa, files, blocks, schemas = _arrow(), _files_in(root), [], []
        if not files:
            raise ValueError(f"The folder {root} holds no Parquet file.")
        for path, constants in zip(files, _hive_values(root, files), strict=True):
            try:
                with pa.parquet.ParquetFile(path) as file:
                    footer, schema = file.metadata, file.schema_arrow.remove_metadata()
            except pa.ArrowException:
                raise ValueError(
                    f"{path} is not a Parquet file, or is damaged. In a folder, only names that start with "
                    ". or _ are passed over."
                ) from None
            for name, value in constants.items():
                schema = (
                    schema if name in schema.names else schema.append(pa.field(name, pa.scalar(value).type))
                )
            sizes = (footer.row_group(i).num_rows for i in range(footer.num_row_groups))
            blocks += [_Block(str(path), i, size, constants) for i, size in enumerate(sizes) if size]
            # The types of an empty file are anyone's guess.
            if footer.num_rows and schema not in schemas:
                schemas.append(schema)
        if not blocks:
            raise ValueError("The data have no rows.")
        try:
            united = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(f"The files in {root} do not make one table: {error}") from None
        # An index that only some files store labels nothing.
        partial = [name for name in _INDEXES if not all(name in schema.names for schema in schemas)]
        return blocks, pa.schema(field.with_nullable(True) for field in united if field.name not in partial)

    def _readers(self, columns: Sequence[Hashable]) -> Iterator[Callable[[], pd.DataFrame]]:
        fields = _arrow().schema(field for field in self._schema if field.name in (*columns, *_INDEXES))
        schema, chosen, start, rows = fields.serialize().to_pybytes(), [], 0, 0
        for block in self._blocks:
            chosen.append(block)
            rows += block.rows
            if rows * len(fields) >= _CELLS_A_PART or block is self._blocks[-1]:
                yield functools.partial(_read_part, chosen, schema, start, self._spelling)
                chosen, start, rows = [], start + rows, 0

    def tasks(self, columns: list[Hashable]) -> tuple[dict[Any, Any], list[Any]]:
        name = f"read_parquet-{uuid.uuid4().hex}"
        graph = {(name, i): (reader,) for i, reader in enumerate(self._readers(columns))}
        return graph, list(graph)

    def times(self, texts: pd.Series) -> pd.Series:
        times = times_in(texts, self._spelling)
        return parse_times(texts, self._spelling.dayfirst) if times is None else times

    def inspection(self) -> Callable[[pd.DataFrame], None]:
        spelling = Spelling(na_values=self._spelling.na_values, is_used=self._used.__contains__)
        return functools.partial(warn_of_sentinels, spelling=spelling)

    def read(self) -> pd.DataFrame:
        """Return the whole table, on this machine."""
        frame = stacked([reader() for reader in self._readers(list(self.header.columns))])
        self.inspection()(frame)
        if (texts := text_times(frame, self._time)) is not None:
            frame[self._time] = self.times(texts).array
        return frame
