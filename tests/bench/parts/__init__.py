"""A file for each part of the benchmark. docs/benchmarks.md has their methods.

A part has `measure(bench)`, which gives data that JSON can hold, and `figures(data)` and
`draw(data)`, which need nothing else.
"""
