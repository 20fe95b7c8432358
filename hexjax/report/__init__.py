"""Plots, the HTML report and the workbook."""
