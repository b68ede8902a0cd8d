"""The parts of the cohesive rule: where a crack starts, and how its bonds then soften."""
