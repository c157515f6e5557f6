"""Write daily volume files. `rows` gives each symbol's short and total volume."""

CODES = {"NYSE": "N", "ARCA": "P", "Amex": "A"}


def exchange_file(folder, venue, day, rows, exempt=True):
    heading, zero = ("Short Exempt Volume|", "0|") if exempt else ("", "")
    lines = [f"Date|Symbol|{heading}Short Volume|Total Volume|Market"]
    lines += [f"{day:%Y%m%d}|{symbol}|{zero}{short}|{total}|{CODES[venue]}" for symbol, (short, total) in rows.items()]
    (folder / f"{venue}shvol{day:%Y%m%d}.txt").write_bytes("\r\n".join([*lines, ""]).encode())


def finra_file(folder, day, rows, market="B,Q,N", stated=None, prefix="CNMS"):
    lines = ["Date|Symbol|ShortVolume|ShortExemptVolume|TotalVolume|Market"]
    lines += [f"{day:%Y%m%d}|{symbol}|{short}|0|{total}|{market}" for symbol, (short, total) in rows.items()]
    lines.append(str(len(rows) if stated is None else stated))
    (folder / f"{prefix}shvol{day:%Y%m%d}.txt").write_bytes("\r\n".join([*lines, ""]).encode())
