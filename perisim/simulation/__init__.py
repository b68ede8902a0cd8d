"""From a scenario to a run file: the plan, the one time loop, and what it records."""
