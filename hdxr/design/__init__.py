"""From the arguments that say who is compared, and the samples' annotations, to the model that is fitted."""
