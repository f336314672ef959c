"""Builds a model's tree of instances by chapters 4, 5 and 7 of the Modelica specification.

Everything is worked out when it is first asked for, because sizes and conditions depend on parameters
that are themselves in the tree.
"""
