"""Files: writing them so that nothing is lost, and the run and data set formats."""
