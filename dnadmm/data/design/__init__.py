"""Turn a table's columns into a design matrix. A fit and a prediction take the same steps.

1. A `ModelSpec` says which columns a study needs, and what it computes from them.
2. `frame` computes those values and checks them, which gives a `Dataset`.
3. The sites agree on an `Encoding`, which names the model's columns and the levels behind them.
4. `matrix` applies the encoding to the data set, which gives a `DesignMatrix`.
"""
