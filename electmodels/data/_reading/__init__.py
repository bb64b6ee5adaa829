"""The steps of ``read_table``: unpack, decode, split into cells, find the header, type."""
