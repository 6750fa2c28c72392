"""`mediate` and `mediate_group`: how much of an effect on behaviour passes through the cause."""
