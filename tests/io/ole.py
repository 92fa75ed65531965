"""A small OLE compound file, written from Microsoft's [MS-CFB]."""

import struct

import numpy as np

SECTOR, SMALL, CUTOFF = 512, 64, 4096
FREE, END, TABLE = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD


def _append(blocks, table, content, size, scatter=False):
    """Returns the first block of a new chain. Scattered, its runs of three go backwards."""
    parts = [content[at : at + size].ljust(size, b"\0") for at in range(0, len(content), size)]
    order = list(range(len(parts)))
    if scatter:
        order.sort(key=lambda k: -(k // 3))
    place = {k: len(blocks) + at for at, k in enumerate(order)}
    blocks += [parts[k] for k in order]
    table += [place.get(k + 1, END) for k in order]
    return place.get(0, END)


def write_ole(path, streams):
    sectors, table, small, small_table = [], [], [], []
    entries = {"": {"type": 5, "kids": []}}
    for name, content in streams.items():
        parts = name.split("/")
        for depth in range(1, len(parts) + 1):
            if (own := "/".join(parts[:depth])) not in entries:
                entries[own] = {"type": 1, "kids": []}
                entries["/".join(parts[: depth - 1])]["kids"].append(own)
        if len(content) < CUTOFF:
            start = _append(small, small_table, content, SMALL)
        else:
            start = _append(sectors, table, content, SECTOR, scatter=True)
        entries[name].update(type=2, start=start, size=len(content))
    entries[""].update(start=_append(sectors, table, b"".join(small), SECTOR))
    entries[""]["size"], number = SMALL * len(small), {name: k for k, name in enumerate(entries)}

    def tree(names):
        if not names:
            return FREE
        middle = len(names) // 2
        entries[names[middle]].update(left=tree(names[:middle]), right=tree(names[middle + 1 :]))
        return number[names[middle]]

    for entry in entries.values():
        entry["child"] = tree(sorted(entry["kids"], key=lambda name: (len(name), name.upper())))
    directory = b""
    for name, entry in entries.items():
        word = ((name.rpartition("/")[2] or "Root Entry") + "\0").encode("utf-16-le")
        links = (entry.get(key, FREE) for key in ("left", "right", "child"))
        place = entry.get("start", 0), entry.get("size", 0)
        directory += struct.pack(
            "<64sHBB3I36xIQ", word, len(word), entry["type"], 1, *links, *place
        )
    small_table += [FREE] * (-len(small_table) % 128)
    starts = [
        _append(sectors, table, content, SECTOR)
        for content in (directory, np.array(small_table, "<u4").tobytes())
    ]
    count = len(sectors) // 127 + 1
    own = [*range(len(sectors), len(sectors) + count), *[FREE] * (109 - count)]
    table += [TABLE] * count + [FREE] * (127 * count - len(table))
    facts = 0, count, starts[0], 0, CUTOFF, starts[1], len(small_table) // 128, END, 0
    header = struct.pack("<16x5H6x9I109I", 0x3E, 3, 0xFFFE, 9, 6, *facts, *own)
    signature = bytes.fromhex("d0cf11e0a1b11ae1")
    path.write_bytes(signature + header + b"".join(sectors) + np.array(table, "<u4").tobytes())
    return path


def write_txrm(path, frames, flat=None, **more):
    """Keys of `more` are streams' paths, with _ for /. Whole numbers are stored as such."""
    count, height, width = frames.shape
    facts = {"NoOfImages": count, "ImageHeight": height, "ImageWidth": width, "DataType": 5}
    values = {f"ImageInfo/{name}": value for name, value in facts.items()}
    values |= {name.replace("_", "/"): value for name, value in more.items()}
    if flat is not None:
        values |= {"ReferenceData/DataType": 10, "ReferenceData/Image": flat}
    streams = {
        name: value
        if isinstance(value, bytes)
        else np.array(value, "<u4" if isinstance(value, int) else "<f4").tobytes()
        for name, value in values.items()
    }
    for k, frame in enumerate(frames):
        streams[f"ImageData{k // 100 + 1}/Image{k + 1}"] = frame.astype("<u2").tobytes()
    return write_ole(path, streams)
