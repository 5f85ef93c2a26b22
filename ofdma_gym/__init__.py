"""The world: MCS tables, beliefs, utilities, slots and the Gymnasium environments."""
