"""The native executor: its C, the structures that Python fills for it, and the operations in that form."""
