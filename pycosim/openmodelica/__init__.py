"""Finds, installs and drives OpenModelica's compiler, omc."""
