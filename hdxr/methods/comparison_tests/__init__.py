"""The tests that the four papers compare theirs with. docs/comparison-tests.md gives the source of each formula."""
