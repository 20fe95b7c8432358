"""Open an exported workbook in IronCalc, an independent spreadsheet engine, and edit it."""

import ironcalc
import numpy as np

import hexjax as hx
from hexjax.model.distributions.columns import labels


class Book:
    def __init__(self, path):
        self.book = ironcalc.load_from_xlsx(str(path), "en", "UTC")
        self.sheets = [sheet["name"] for sheet in self.book.get_worksheets_properties()]

    def rows(self, sheet):
        index = self.sheets.index(sheet)
        _, rows, _, columns = self.book.get_sheet_dimensions(index)
        cell = self.book.get_cell_value
        return [[cell(index, r + 1, c + 1) for c in range(columns)] for r in range(rows)]

    def edit(self, sheet, values):
        """Set column B in the rows that column A names, and recalculate."""
        names = [row[0] for row in self.rows(sheet)]
        for name, value in values.items():
            row = names.index(name, 1) + 1
            self.book.update_cell_with_number(self.sheets.index(sheet), row, 2, float(value))
        self.book.evaluate()

    def set_inputs(self, parameters):
        values = {}
        for name, value in parameters.items():
            values.update(zip(labels(name, np.shape(value)), np.ravel(value), strict=True))
        self.edit("Inputs", values)

    def totals(self):
        return np.array([row[1:3] for row in self.rows("Results")[1:]])


def totals(result):
    return np.stack([result.cost, result.effect], axis=-1)


def moved(model, seed=0, keep=()):
    """Every parameter, lowered by up to a tenth."""
    rng = np.random.default_rng(seed)
    return {
        name: value * rng.uniform(0.9, 0.99, np.shape(value))
        for name, value in model.base.items()
        if name not in keep
    }


def assert_follows(path, model, engine=None, changed=None, draws=0):
    """Export, change every input, recalculate, and compare with hexjax."""
    engine = hx.export_excel(path, model, engine, draws=draws)
    book, changed = Book(path), moved(model) if changed is None else changed
    book.set_inputs(changed)
    expected = totals(hx.run(model, engine, parameters=changed))
    np.testing.assert_allclose(book.totals(), expected, rtol=1e-9, atol=1e-12)
    return book
