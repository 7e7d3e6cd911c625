"""`report.html`: one page for a colleague, which needs no network and no diffwave.

`page` puts it together. `plots` turns a command's figures into ones that zoom, and `player` holds
the device and its motion. Plotly draws both in the browser, from `report.js`.
"""
