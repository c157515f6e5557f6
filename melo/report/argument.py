"""Arrange the results as one argument in five parts, and put everything else in an appendix."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from analyses.render.cells import WARNING
from analyses.render.layouts import IMPORTANCE_OF, SLOPE_ON
from analyses.render.table import Table
from melo.config_values import Settings
from melo.execution import Record
from melo.report import prose, tables
from melo.report.findings import Facts
from melo.steps.headline import PATHS
from melo.steps.table import SECTIONS

FOREST = ("unit_effects", "cate", "cate_groups", "gains")
FEWEST_BASELINE = 10  # periods: with fewer, a forest mostly learns each unit's reversion to its mean
FEWEST_IN_FOREST = 1000  # units: each of five folds then grows its trees on hundreds of each arm
_MODEL = ("The estimates ", "They adjust", "The model also", "Standard errors are clustered", "Standard errors treat")


@dataclass(frozen=True)
class Block:
    """Some text, then a figure, then a table. Any may be absent. `name` is that of the exhibit's files."""

    text: str = ""
    name: str = ""
    title: str = ""
    figure: bool = False
    table: Table | None = None


@dataclass(frozen=True)
class Part:
    title: str
    blocks: list[Block] = field(default_factory=list)


class Argument:
    """`main` and `appendix` are the parts, `made` the tables that the report itself makes, and `skipped` the rest."""

    def __init__(
        self, facts: Facts, exhibits: Sequence[Record], settings: Settings, data: Sequence[str], kept: Sequence[str]
    ) -> None:
        self._facts, self._settings = facts, settings
        self._left = {exhibit["name"]: _block(exhibit) for exhibit in exhibits if "reason" not in exhibit}
        self._set_aside: dict[str, Block] = {}
        self.made: list[Table] = []
        self.skipped: dict[str, list[str]] = {}
        for exhibit in (exhibit for exhibit in exhibits if "reason" in exhibit):
            self.skipped.setdefault(exhibit["reason"], []).append(exhibit["title"])
        headline = self._left["findings"].table if "findings" in self._left else None
        self._notes, self._losses = (headline.notes, headline.headlines) if headline else ((), ())
        self._data = [line for line in data if line.startswith((WARNING, "The study uses")) or " panel: " in line]
        parts = [self._answer(), self._design(), self._over_time(), self._checks(), self._for_whom(kept)]
        parts.append(Part("The paper's tables", [self._table_alone(name) for name in kept if name in self._left]))
        self._left |= self._set_aside
        sections = [
            Part(title, [self._left[e.name] for e in listed if e.name in self._left])
            for title, listed in SECTIONS.items()
        ]
        if not any(exhibit["name"] == "findings" for exhibit in exhibits):  # the chosen steps are then the report
            parts, sections = [*parts, *sections], []
        self.main = _filled(parts)
        self.appendix = _filled(
            [Part("Data", [Block(line.strip()) for line in data if line not in self._data]), *sections]
        )

    def _figure(self, name: str, title: str, text: str = "") -> Block:
        """An exhibit's figure. Its table stays for the appendix."""
        if not self._facts.results.has(f"figures/{name}.png"):
            return Block()
        if name in self._left:
            self._left[name] = replace(self._left[name], figure=False)
        return Block(text, name, title, figure=True)

    def _table_alone(self, name: str) -> Block:
        """An exhibit's table. Its figure stays for the appendix, with the text on how to read it."""
        block = self._left[name]
        self._left[name] = replace(block, table=None, text=block.text if block.figure else "")
        return replace(block, figure=False, text="" if block.figure else block.text)

    def _table(self, table: Table | None, text: str = "") -> Block:
        if table is None:
            return Block()
        self.made.append(table := replace(table, synthetic=self._facts.synthetic))
        return Block(text, table.name, table.title, table=table)

    def _answer(self) -> Part:
        facts = self._facts
        lasting = (
            f"The one comparison that lasts is the same {facts.words['unit']} on other venues. The table gives the "
            "change in the gap between the treated venue and the rest, with intervals from placebo dates. That is an "
            "effect on the treated venue alone, and only if the gap would have stayed put. It counts flow that moved "
            "between venues twice."
        )
        caption = "Each effect and its interval, with a diamond where the outcome changed"
        blocks = [Block(f"{prose.short_horizon(facts)} {prose.dose(facts)}".strip()), self._figure("findings", caption)]
        return Part("The answer", [*blocks, self._table(tables.long_run(facts), lasting)])

    def _design(self) -> Part:
        facts = self._facts
        model = [note for note in self._notes if note.startswith(_MODEL)]
        method = prose.method(facts, self._settings["schedule"]["random"])
        return Part(
            "The design",
            [
                Block(" ".join([self._settings["description"], *self._data]).strip()),
                Block(" ".join([*facts.design.get("sentences", ()), *self._losses])),
                Block(" ".join([method, *model]).strip()),
                self._figure("timing", "Who is treated when"),
                self._figure("trends", "Raw means, adjusted for nothing"),
                self._table_alone("describe") if "describe" in self._left else Block(),
            ],
        )

    def _over_time(self) -> Part:
        facts, caption = self._facts, "The event study of the headline method, and of any other that has one"
        paragraphs = [Block(text) for text in prose.agreement(facts)]
        return Part(
            "The effect over time", [self._figure(PATHS, caption), *paragraphs, self._table(tables.estimators(facts))]
        )

    def _checks(self) -> Part:
        table = self._table(tables.checks(self._facts), "Every check is made with the headline's own method.")
        warnings = " ".join(note for note in self._notes if note.startswith(WARNING))
        return Part("Does it hold?", [table, *map(Block, prose.checks(self._facts)), Block(warnings)])

    def _for_whom(self, kept: Sequence[str]) -> Part:
        facts, by = self._facts, self._settings["heterogeneity"]["by"]
        by = facts.in_sentence(by) if by in facts.outcomes else by
        blocks = [Block(prose.groups(facts, by)), self._table(tables.groups(facts))]
        shown = [
            name for name in FOREST if name in self._left and (name in kept or (not kept and self._supports(name)))
        ]
        return Part("For whom?", [*blocks, *map(self._without_covariates, shown)])

    def _without_covariates(self, name: str) -> Block:
        """A forest's exhibit. Its rows on each covariate stay for the appendix, as a table of their own."""
        block = self._left.pop(name)
        if block.table is None:
            return block
        table, openings = block.table, (SLOPE_ON, IMPORTANCE_OF)
        others = [row for row in table.rows if len(row) == 1 or not row[0].startswith(openings)]
        if len(others) == len(table.rows):
            return block
        rows = [row[:2] for row in table.rows if len(row) == 1 or row[0].startswith(openings)]
        self._set_aside[name] = self._table(
            Table(f"{name}_covariates", "Forest effects and the covariates", table.header[:2], rows),
            "The slopes are those of the best linear projection of the effect. Importance is a covariate's share of "
            "the heterogeneity that the trees find. It sums to 100% even if there is none, so it is no test.",
        )
        return replace(block, table=replace(table, rows=others))

    def _supports(self, name: str) -> bool:
        """Whether units can be told apart: some are listed, or the forest predicts their effects out of sample."""
        results, findings = self._facts.results, self._facts.findings
        if self._facts.design.get("history", 0) < FEWEST_BASELINE or findings.empty:
            return False
        sound = findings.outcome[~findings.cautions.fillna("").astype(str).str.contains("pre_trend|placebo")]
        if name == "unit_effects":
            units = results.frame("unit_effects_units")
            return bool(len(units) and (units.listed & units.outcome.isin(sound)).any())
        slopes = results.frame("gains").query("term == 'cate_slope'")
        learnt = len(slopes) and ((slopes.ci_low > 0) & slopes.outcome.isin(sound)).any()
        return name == "gains" and bool(learnt) and results.frame("cate_units").unit.nunique() >= FEWEST_IN_FOREST


def _block(exhibit: Record) -> Block:
    table = Table(**exhibit["table"])
    return Block(str(exhibit["reading"]), table.name, table.title, bool(exhibit["figure"]), table)


def _filled(parts: list[Part]) -> list[Part]:
    """Without empty blocks. The answer stays, since it holds the findings."""
    parts = [Part(part.title, [b for b in part.blocks if b.text or b.figure or b.table]) for part in parts]
    return [part for part in parts if part.blocks or part.title == "The answer"]
