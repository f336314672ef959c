"""Evaluates a tree of instances to scalar equations over CasADi symbols.

One object does it. Its class is built up in layers, each in a file of its own, in this order: variables,
references, expressions, operators, statements, functions, buses, connections, streams, equations.
"""
