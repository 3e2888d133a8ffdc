"""What Arrow and the writers of folders really produce."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

from fdid import DataWarning, FDIDError, daily_curves
from fdid.io.batches import ArrowRows, from_arrow

DATA = pd.DataFrame(
    {"site": "a", "time": pd.date_range("2022-05-02", periods=48, freq="h"), "y": np.arange(48.0)}
)


@pytest.mark.parametrize("codes", [pa.int8(), pa.uint8(), pa.uint32()])
@pytest.mark.parametrize("text", [pa.string(), pa.large_string()])
def test_chunks_with_their_own_categories(codes, text):
    names = [[f"m{chunk}-{k}" for k in range(100)] for chunk in range(3)]
    indices = pa.array([*range(100), None], codes)
    chunks = [pa.DictionaryArray.from_arrays(indices, pa.array(own, text)) for own in names]
    column = from_arrow(pa.table({"site": pa.chunked_array(chunks)}))["site"]
    assert column.dropna().tolist() == [name for own in names for name in own]
    assert np.flatnonzero(column.isna()).tolist() == [100, 201, 302]


def test_tables_batches_and_datasets_give_the_same_columns():
    table = pa.table({"a.b": [1.5, 2.5], "b": [0.0, 0.0], ".c": [3.5, 4.5]})
    for rows in table, table.to_batches()[0], ds.dataset(table):
        (frame,) = ArrowRows(rows).batches([2, 0])
        assert frame.to_numpy().tolist() == [[3.5, 1.5], [4.5, 2.5]]
    for rows in table.to_reader(), ds.dataset(table).scanner(), table["b"]:
        with pytest.raises(FDIDError, match="Pass a Table"):
            ArrowRows(rows)


NOTHING = {
    "a.parquet": pd.DataFrame().to_parquet(),
    "z.parquet": pd.DataFrame({"message": []}).to_parquet(),
    "a.csv": pd.DataFrame().to_csv().encode(),
    "z.csv": b"\xef\xbb\xbf\r\n",
    "a.csv.gz": gzip.compress(b""),
}


@pytest.mark.parametrize("name", NOTHING)
def test_a_file_with_nothing_in_it_is_named_and_passed_over(name, tmp_path):
    (tmp_path / name).write_bytes(NOTHING[name])
    with pytest.raises(FDIDError, match="is empty"):
        daily_curves(tmp_path, "y")
    DATA.to_parquet(tmp_path / "m.parquet")
    with pytest.warns(DataWarning, match=f"No reading came from '{name}'"):
        assert daily_curves(tmp_path, "y")["h01"].tolist() == [1, 25]


@pytest.mark.parametrize("name", ["r.parquet.gzip", "r.pq.zstd", "000000_0", "r.csv"])
def test_parquet_is_known_by_its_content(name, tmp_path):
    DATA.to_parquet(tmp_path / name, compression="gzip")
    for source in [tmp_path / name] + [tmp_path] * ("." in name):
        assert daily_curves(source, "y")["h01"].tolist() == [1, 25]
