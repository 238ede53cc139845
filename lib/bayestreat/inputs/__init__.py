"""From what the user passes to checked arrays, in four stages that call only forwards.

    terms      formula text -> terms
    rows       terms and a table -> the complete rows, and each factor's values on them
    matrices   those values -> designs, and which of their columns are instruments
    checks     designs -> refusals

`selection`, `surveys`, `panels` and `grouping` run the stages for each kind of model.
"""
