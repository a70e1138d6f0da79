"""Measure how two players tune and how wide their vibrato is. Writes notes.csv and performance.png."""

import csv

from instrument import RATE, play

import cwas

cello = play([(48, 2), (50, 2), (52, 2), (48, 2)])
violin = play([(76, 2), (71, 2), (73, 2), (75, 2)], vibrato=25)
result = cwas.separate(cello + violin, RATE, instruments=["cello", "violin"])

print(f"They tune to A4 = {result.tuning:.1f} Hz")
for note in result.sources[1].notes:
    print(f"{note.name} at {note.start:.3f} s: {note.vibrato_extent:.0f} cents each way at {note.vibrato_rate:.1f} Hz")

table = result.table()  # pandas.DataFrame(table) and polars.DataFrame(table) take it as it is
with open("notes.csv", "w", newline="") as file:
    csv.writer(file).writerows([table, *zip(*table.values())])
result.plot_performance()[0].figure.savefig("performance.png")
