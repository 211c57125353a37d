"""What a user would run with no need for secrecy: FILE LABEL TREES DEPTH."""

import sys

import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier

path, label, trees, depth = sys.argv[1:]
table = pd.read_csv(path, header=None if label == "last" else 0).dropna(axis=1, how="all")
y = table.pop(table.columns[-1] if label == "last" else label)
x = table.drop(columns="id", errors="ignore").to_numpy()
print(ExtraTreesClassifier(int(trees), max_depth=int(depth)).fit(x, y).score(x, y))
