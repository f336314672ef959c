"""Builds a model's instance tree, by chapters 4, 5 and 7 of the Modelica specification.

Everything is worked out when it is first asked for, because sizes and conditions depend on parameters
that are themselves in the tree. Each module imports only from those above it here:

    modifiers       modifications, tied to the scopes that they were written in
    redeclarations  which declaration of an element applies
    classes         classes as lookup finds them, and chains of short class definitions
    arrays          the elements of an array component
    instances       the nodes of the tree, and name lookup
    inheritance     the members of an instance, with those of its base classes
    tree            the root
    signatures, types, rules, restrictions
                    the checks of the language's rules
"""
