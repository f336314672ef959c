"""What every layer needs: errors, folders, text files, graphs, units and the C compiler."""
