"""One made-up table of counts, and the many ways in which people would save it."""

import csv
import datetime
import gzip
import io

import openpyxl
import pandas as pd

REGIONS = ["01", "NA", "2A", "Zürich", "Valle d'Aosta", "Bonn, Stadt"]
SIGNALS = ["cumulative_cases", "icu"]
DATES = ["%Y-%m-%d", "%Y-%m-%dT18:00:00", "%Y%m%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "serial"]
ORDERED = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%m-%d-%Y"]
MARKS = [("", "."), (",", "."), (".", ","), (" ", ","), ("\u00a0", "."), ("", ",")]


def truth(random):
    """{(date, region, signal): value}, with gaps. Counts have up to six digits."""
    start = datetime.date(2020, 3, 1) + datetime.timedelta(random.randrange(300))
    step = random.choice([1, 7])
    dates = [start + datetime.timedelta(step * n) for n in range(random.randint(3, 16))]
    half = random.choice([0, 0.5])
    return {
        (date, region, signal): random.randrange(10 ** random.randint(1, 6)) + half
        for date in dates
        for region in REGIONS
        for signal in SIGNALS
        if date == start or random.random() > 0.1
    }


class Writer:
    """One person's habits, drawn at random."""

    def __init__(self, random):
        self.random = random
        self.container = random.choice(["text"] * 5 + ["gzip", "workbook", "parquet", "frame"])
        self.typed = self.container in ("workbook", "parquet", "frame") and random.random() < 0.7
        self.dates = random.sample(DATES, random.choice([1, 2]))
        self.dates = self.dates if random.random() < 0.6 else [random.choice(ORDERED)]
        self.thousands, self.decimal = random.choice(MARKS)
        self.point = random.random() < 0.3
        self.missing = random.choice(["", "NA", "n/a", "-", "<5"])
        self.case = random.choice([str, str.upper, str.lower, lambda text: f" {text} "])
        self.wide, self.parts = random.random() < 0.3, random.choice([1, 1, 2])

    def date(self, date):
        style = self.random.choice(self.dates)
        if self.typed:
            return datetime.datetime.combine(date, datetime.time())
        serial = date - datetime.date(1899, 12, 30)
        return str(serial.days) if style == "serial" else date.strftime(style)

    def number(self, value):
        if self.typed or value is None:
            return value if self.typed else self.missing
        text = f"{value:,.1f}" if self.point or value % 1 else f"{value:,.0f}"
        return text.translate({ord(","): self.thousands, ord("."): self.decimal})

    def blocks(self, table):
        """Each file's content, and the keys that its [[data]] block needs."""
        apart = self.wide or self.random.random() < 0.3
        for signals in [[signal] for signal in SIGNALS] if apart else [SIGNALS]:
            keys = {"sum": self.parts > 1} | ({"signal": signals[0]} if self.wide else {})
            yield self.save(*self.lay_out(table, signals)), keys

    def lay_out(self, table, signals):
        dates, rows = sorted({date for date, _, _ in table}), []

        def share(part, *key):
            value = table.get(key)
            if value is not None and self.parts > 1:
                value = value // 2 if part else value - value // 2
            return self.number(value)

        for region in REGIONS:
            for part in range(self.parts):
                name = self.random.choice(["01", "1", "1.0"]) if region == "01" else region
                label = [self.case(name), f"ward {'AB'[part]}"]
                if self.wide:
                    rows.append(label + [share(part, date, region, signals[0]) for date in dates])
                    continue
                for date in dates:
                    values = [share(part, date, region, signal) for signal in signals]
                    rows.append([*label, self.date(date), *values])
        rows += self.random.sample(rows, self.random.choice([0, 0, 2]))
        self.random.shuffle(rows)
        rest = map(self.date, dates) if self.wide else map(self.case, ["date", *signals])
        return [self.case("region"), "unit", *rest], rows

    def save(self, header, rows):
        if self.container in ("frame", "parquet"):
            frame = pd.DataFrame(rows, columns=list(map(str, header)))
            return frame if self.container == "frame" else frame.to_parquet()
        rows = self.surround([header, *rows])
        if self.container == "workbook":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(saved := io.BytesIO())
            return saved.getvalue()
        content = self.text(rows)
        return gzip.compress(content) if self.container == "gzip" else content

    def surround(self, rows):
        chance = self.random.random
        if chance() < 0.3:
            position = self.random.randint(0, len(rows[0]))
            rows = [[*row[:position], "", *row[position:]] for row in rows]
        if chance() < 0.3:
            rows.insert(self.random.randint(1, len(rows)), [""] * self.random.randrange(9))
        above = [["Counts by région, 2020"], []] * (chance() < 0.3)
        below = [[], ["Source: made up"], ["* Provisional; may change"]] * (chance() < 0.3)
        return above + rows + below

    def text(self, rows):
        choice = self.random.choice
        separator, ending = choice(",;\t"), choice(["\n", "\r\n", "\r"])
        text = io.StringIO(newline="")
        text.write(choice(["", "", f"sep={separator}{ending}"]))
        quoting = choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(
            rows
        )
        return text.getvalue().encode(choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
