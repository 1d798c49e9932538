"""One made-up table of counts, and the many ways in which people would save it."""

import csv
import datetime
import gzip
import io
import itertools

import pandas as pd

from tests.study import books

REGIONS = ["01", "NA", "2A", "Zürich", "Valle d'Aosta", "Bonn, Stadt"]
SIGNALS = ["cumulative_cases", "icu"]
DATES = ["%Y-%m-%d", "%Y-%m-%dT18:00:00", "%Y%m%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "serial"]
ORDERED = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%m-%d-%Y"]
MARKS = [("", "."), (",", "."), (".", ","), (" ", ","), ("\u00a0", "."), ("", ",")]
BOOKS = {"xlsx": books.xlsx, "xls": books.xls, "ods": books.ods}
FRAMES = ["parquet", "frame", "json"]
WEEK_ENDS = {5: "mmwr", 6: "iso"}


def truth(random):
    """{(date, region, signal): value}, with gaps. Counts have up to six digits."""
    start = datetime.date(2020, 3, 1) + datetime.timedelta(random.randrange(300))
    step = random.choice([1, 7])
    if step == 7 and random.random() < 0.5:
        start += datetime.timedelta(random.choice(list(WEEK_ENDS)) - start.weekday())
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
        self.container = random.choice(["text"] * 5 + ["gzip", *BOOKS, *FRAMES])
        self.typed = self.container in (*BOOKS, *FRAMES) and random.random() < 0.7
        self.dates = random.sample(DATES, random.choice([1, 2]))
        self.dates = self.dates if random.random() < 0.6 else [random.choice(ORDERED)]
        self.thousands, self.decimal = random.choice(MARKS)
        self.point = random.random() < 0.3
        self.missing = random.choice(["", "NA", "n/a", "-", "<5"])
        self.case = random.choice([str, str.upper, str.lower, lambda text: f" {text} "])
        self.wide, self.parts = random.random() < 0.3, random.choice([1, 1, 2])
        self.by_region = not self.wide and self.parts == 1 and random.random() < 0.3
        self.revised = not self.wide and random.random() < 0.25
        self.stacked = self.container not in FRAMES and random.random() < 0.25
        self.merges = self.container in BOOKS and not self.by_region and random.random() < 0.5
        self.weeks, self.week_apart = None, not self.wide and random.random() < 0.5

    def date(self, date):
        if self.weeks:
            # A week belongs to the year of its fourth day.
            middle = (date - datetime.timedelta(3)).timetuple()
            return f"{middle.tm_year}-W{(middle.tm_yday + 6) // 7:02}"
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
        weekdays = {date.weekday() for date, _, _ in table}
        self.weeks = WEEK_ENDS.get(min(weekdays)) if len(weekdays) == 1 else None
        named = self.wide or self.by_region
        apart = named or self.random.random() < 0.3
        for signals in [[signal] for signal in SIGNALS] if apart else [SIGNALS]:
            keys = {"sum": self.parts > 1, "weeks": self.weeks}
            keys |= {"signal": signals[0]} if named else {}
            keys |= {"table": self.random.choice([2, "wanted"])} if self.stacked else {}
            lay_out = self.lay_out_by_region if self.by_region else self.lay_out
            header, rows = self.dated(*lay_out(table, signals))
            other = self.dated(*lay_out(dict.fromkeys(table, 7), signals))
            if self.revised:
                header = [*header, "as_of"]
                rows = [[*row, "2021-09-08"] for row in rows]
                rows += [[*row, "2021-09-01"] for row in other[1]]
            above = [["Other counts"], other[0], *other[1], [], ["Wanted"]] * self.stacked
            yield self.save(header, rows, above), keys

    def dated(self, header, rows):
        """With a numbered week in two columns, if that is the habit."""
        if not (self.weeks and self.week_apart):
            return header, rows
        at = 0 if self.by_region else 2
        rows = [[*row[:at], *map(int, row[at].split("-W")), *row[at + 1 :]] for row in rows]
        return [*header[:at], self.case("year"), self.case("week"), *header[at + 1 :]], rows

    def lay_out_by_region(self, table, signals):
        rows = [
            [self.date(date), *(self.number(table.get((date, r, signals[0]))) for r in REGIONS)]
            for date in sorted({date for date, _, _ in table})
        ]
        return [self.case("date"), *map(self.case, REGIONS)], rows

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

    def save(self, header, rows, above):
        if self.container in FRAMES:
            frame = pd.DataFrame(rows, columns=list(map(str, header)))
            if self.container == "json":
                orient = self.random.choice(["records", "split", "table"])
                return frame.to_json(orient=orient, date_format="iso", index=False).encode()
            return frame if self.container == "frame" else frame.to_parquet()
        if self.merges:
            return BOOKS[self.container](*self.merged([*above, header], rows))
        rows = [*above, header, *rows] if above else self.surround([header, *rows])
        if self.container in BOOKS:
            return BOOKS[self.container](rows)
        content = self.text(rows)
        return gzip.compress(content) if self.container == "gzip" else content

    def merged(self, above, rows):
        """Each region's name stands once, in a cell that spans its rows."""
        cells, ranges = list(above), []
        for name, group in itertools.groupby(sorted(rows, key=lambda r: r[0]), lambda r: r[0]):
            top = len(cells)
            cells += [["" if n else name, *row[1:]] for n, row in enumerate(group)]
            ranges += [(top, 0, len(cells) - 1, 0)] * (len(cells) - top > 1)
        return cells, ranges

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
