"""A file as people save it, turned into each unit's history.

Data passes once through five stages. Each imports only the stages before it.

1. `sources` opens files, pipes, workbooks and data frames, and decompresses and decodes them.
2. `cells` splits lines into cells, and has the grammar of one number and of one date.
3. `layout` finds the header and the data, and undoes historians' layouts such as one tag a row.
4. `columns` reads a whole column as numbers or times, which settles what one cell leaves open.
5. `rows` joins the tables, and sorts each unit's rows by time.

`table.Table` carries the cells from stage to stage, and `reader` runs the first three stages.
The rest of the product calls `histories` and `summary`.
"""
