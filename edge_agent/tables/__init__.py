"""A file as people save it, turned into each unit's history.

Data passes once through five stages. Each imports only the stages before it.

1. `sources` opens files, pipes, workbooks and data frames, and decompresses and decodes them.
2. `cells` splits lines into cells, and has the grammar of one number, unit, date or duration.
3. `layout` finds the table and its header, and undoes historians' layouts such as one tag a row.
4. `columns` reads a whole column as numbers or times, which settles what one cell leaves open.
5. `rows` joins the tables, and sorts each unit's rows by time.

`table.Table` carries the cells from stage to stage, and `reader` takes each file as far as its
table. `limits` has the largest input that is read, and `progress` reports on a large file.
The rest of the product calls `histories` and `summary`.
"""
