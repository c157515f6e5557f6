"""Members of zips are read as zipfile reads them, and an inner zip is not unpacked again for each."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest

from data_pipeline import InputError
from data_pipeline.reading import zips
from data_pipeline.reading.sources import source_at
from tests.data_pipeline.files import put

TEXT = ",".join(map(str, np.random.default_rng(0).integers(50, size=3000))).encode()


def deflated(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def contents(folder, packed):
    return [source.read() for source in source_at(put(folder, {"a.zip": packed}) / "a.zip").unpacked()]


@pytest.mark.parametrize("size", [1, 7, 1000, 1 << 20])
@pytest.mark.parametrize("content", [b"", TEXT, b"a" * 70_000], ids=["empty", "text", "repeats"])
def test_a_member_is_whole_whatever_the_size_of_the_reads(content, size):
    archive = zipfile.ZipFile(io.BytesIO(deflated({"a": content})))
    with zips.open_member(archive, archive.infolist()[0]) as member:
        pieces = list(iter(lambda: member.read(size), b""))
    assert pieces == [content[start : start + size] for start in range(0, len(content), size)]


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_member_may_be_packed_again(tmp_path, packer):
    assert contents(tmp_path, deflated({"a": packer.compress(TEXT)})) == [TEXT]


@pytest.mark.parametrize(("field", "offset"), [("checksum", 16), ("packed size", 20), ("size", 24)])
def test_a_member_that_departs_from_its_record_is_refused(tmp_path, field, offset):
    packed = bytearray(deflated({"a": TEXT}))
    at = packed.rindex(b"PK\x01\x02") + offset
    packed[at : at + 4] = (int.from_bytes(packed[at : at + 4], "little") - 100).to_bytes(4, "little")
    with pytest.raises(InputError, match="truncated or corrupt"):
        contents(tmp_path, bytes(packed))


def test_a_large_inner_zip_is_unpacked_once_and_its_sources_can_travel(tmp_path, monkeypatch):
    made, spool = [], zips.tempfile.SpooledTemporaryFile
    monkeypatch.setattr(zips, "_WORTH_KEEPING", 1000)
    monkeypatch.setattr(zips.tempfile, "SpooledTemporaryFile", lambda size: made.append(spool(size)) or made[-1])
    path = put(tmp_path, {"a.zip": deflated({"b.zip": deflated({"x": TEXT, "y": TEXT[::-1]})})}) / "a.zip"
    found = source_at(path).unpacked()
    assert [source.read() for source in found] == [TEXT, TEXT[::-1]] and len(made) == 1
    assert pickle.loads(pickle.dumps(found[1])).read() == TEXT[::-1]
    del found
    assert all(file.closed for file in made)


def test_a_whole_member_is_read_though_its_packed_size_is_overstated(tmp_path):
    packed = bytearray(deflated({"a": TEXT}))
    packed[packed.rindex(b"PK\x01\x02") + 22] = 1
    try:
        zipfile.ZipFile(io.BytesIO(packed)).open("a").close()
    except zipfile.BadZipFile:
        pytest.skip("this Python refuses such a zip as a possible bomb")
    assert contents(tmp_path, bytes(packed)) == [TEXT]
