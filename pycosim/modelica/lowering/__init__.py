"""Evaluates an instance tree to scalar equations over CasADi symbols.

One object does the work, because its parts call each other and share one context. Its class is built up in layers.
Each layer is a subclass of the one before, in a file of its own, in this order: variables, references, expressions,
operators, statements, functions, buses, connections, streams, equations, lower. Where a layer needs a later one, it
declares the method and leaves it unimplemented.
"""
